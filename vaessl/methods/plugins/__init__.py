"""Users' own methods: what they are written against, and how they are found and run."""
