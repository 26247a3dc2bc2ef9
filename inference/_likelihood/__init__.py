"""Fit a model through its likelihood: maximise it, compare orders, and sample it if asked."""
