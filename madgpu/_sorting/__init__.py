"""Sorting and selecting in many samples at once, on NumPy or CuPy arrays."""
