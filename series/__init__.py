"""Time grids, input checks and file readers. Nothing here imports JAX."""
