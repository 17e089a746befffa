"""A Gaussian response and one term: one decomposition, then O(n) per penalty."""
