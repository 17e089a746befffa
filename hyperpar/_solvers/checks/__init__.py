"""Checks of the model: of the data by themselves, and of the held-out residuals."""
