"""The look of every figure, and the figures of the results that have a method ``plot``."""
