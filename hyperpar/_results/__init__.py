"""The Fit, with its predictor, text and plots."""
