"""Typed descriptions of an array, its rooms and the role of each case."""
