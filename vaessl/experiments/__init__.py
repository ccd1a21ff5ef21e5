"""Comparing methods: the data, their store, the scores, and the runner."""
