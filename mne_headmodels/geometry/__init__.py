"""Surfaces and meshing."""
