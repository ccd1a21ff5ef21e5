"""Metrics, intervals, figures and tables."""
