"""Makes the tables and figures of the README and docs/results.md from tracked runs."""
