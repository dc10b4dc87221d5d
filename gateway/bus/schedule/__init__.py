"""Whose turn it is on a line."""
