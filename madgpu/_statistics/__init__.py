"""Weights, estimators, exact values and factor tables."""
