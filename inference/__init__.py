"""Runners, and the results they return. The public names are exported by ``seasonax``."""
