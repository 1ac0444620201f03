"""Kernels on arrays alone; they know nothing of control or scikit-learn."""
