"""The live page of `listen --view`, and its server."""
