"""Other responses: a Gaussian approximation, and the criteria on it."""
