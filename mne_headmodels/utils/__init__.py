"""Checks, progress, threads and files that every layer shares."""
