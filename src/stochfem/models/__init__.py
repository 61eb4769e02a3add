"""The kinds of model. Each is a `ModelSpec`, listed in `kinds.py`, that builds a `Model`."""
