"""One model on many series."""
