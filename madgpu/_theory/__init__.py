"""Weights, exact values and shipped tables."""
