"""Parent distributions: reading one from a caller, and the table that stands for it."""
