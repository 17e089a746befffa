"""The ways to fit a model, and the table that chooses among them."""
