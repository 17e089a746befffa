"""The distributions of a response."""
