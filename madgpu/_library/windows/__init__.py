"""Moving windows: which places they cover, measuring them, and replacing outliers."""
