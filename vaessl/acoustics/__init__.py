"""Rooms and sources: simulated and measured responses, speech, and clips made of them."""
