"""What is kept of a room or a recording, so that it is computed once."""
