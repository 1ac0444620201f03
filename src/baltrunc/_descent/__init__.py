"""A descent on the true peak error, over the matrices of a small system."""
