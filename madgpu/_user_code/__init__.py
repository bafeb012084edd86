"""Loading, calling and vetting the code that users supply."""
