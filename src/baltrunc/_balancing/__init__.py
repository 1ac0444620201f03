"""Factors in, projections out: Hankel SVD, order choice, the three algorithms, residualization."""
