"""Localization methods behind one interface."""
