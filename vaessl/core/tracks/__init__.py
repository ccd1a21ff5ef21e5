"""Directions over time, whether true or estimated."""
