"""Keeping R's answers in a file, and giving them again without R."""
