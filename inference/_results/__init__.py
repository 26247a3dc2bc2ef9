"""The container of a result: its labels, its diagnostics and its files."""
