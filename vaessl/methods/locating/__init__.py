"""A method run along a recording or a stream, with the checks beside it."""
