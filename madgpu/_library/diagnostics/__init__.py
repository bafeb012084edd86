"""Noticing data on which a rule or an interval cannot keep its level."""
