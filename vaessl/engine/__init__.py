"""A method run along a recording."""
