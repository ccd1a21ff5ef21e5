"""A method run along a recording or a stream. `pipeline.py` shows the stages in their order."""
