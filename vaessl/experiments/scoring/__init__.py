"""Fitting a method, and scoring any tracks against the truth."""
