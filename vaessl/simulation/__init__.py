"""Scenarios, and their rooms and sources: simulated and measured responses, speech and clips."""
