"""The spectral criteria for large n, from products with K alone."""
