"""From audio to tracks. `pipeline.py` shows the stages in their order."""
