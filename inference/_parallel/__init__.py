"""Call one function on many items: on this machine's cores, under vmap, or on an executor."""
