"""Checkpoints: their layout, and where they are kept."""
