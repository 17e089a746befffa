"""Matrices as sources of blocks, the join of samples, and the pass over X that gives K."""
