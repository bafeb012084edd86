"""Checks of a run and of a machine."""
