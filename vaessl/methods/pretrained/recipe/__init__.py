"""How the shipped weights are made: first the mask, and then the engine's two heads."""
