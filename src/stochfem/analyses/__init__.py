"""What a study can ask. Each analysis is one folder here, and one line in `table.py`."""
