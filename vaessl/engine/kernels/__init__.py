"""The engine's stages in C, and how they are compiled and called."""
