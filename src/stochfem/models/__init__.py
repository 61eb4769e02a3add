"""The kinds of model. Each is a `ModelSpec` with its keys and a `Model` that solves, listed in `kinds.py`."""
