"""Holidays and calendar cycles, and where they fall among a series' rows."""
