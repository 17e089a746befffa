"""Search and inference for criteria that cost a factorisation per value."""
