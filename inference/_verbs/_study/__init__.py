"""Simulation studies: simulate, fit and score many replicates."""
