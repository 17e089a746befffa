"""The model: response ~ Family(offset + fixed effects + sum of Terms), with a Noise."""
