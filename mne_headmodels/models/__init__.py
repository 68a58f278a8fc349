"""The head models, their tissues and their files."""
