"""True errors: the H∞ and H2 norms of the difference between two systems."""
