"""The estimators on users' data."""
