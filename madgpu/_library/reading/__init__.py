"""Reading the data that a caller passes, with no mask, digit or unit lost on the way."""
