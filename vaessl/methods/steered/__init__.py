"""What masked methods share: steering vectors, likelihood maps, and reading a posterior."""
