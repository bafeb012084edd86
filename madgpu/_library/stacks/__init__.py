"""Combining a stack of frames. combining.py has the steps, and docs/stacks.md the method."""
