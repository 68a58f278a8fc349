"""Finite-element numerics, on arrays."""
