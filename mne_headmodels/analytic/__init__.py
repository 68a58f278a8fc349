"""Closed forms and series, on arrays."""
