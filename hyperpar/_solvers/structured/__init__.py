"""Gaussian fits of a design, at a cost that follows its samples and levels, not its records."""
