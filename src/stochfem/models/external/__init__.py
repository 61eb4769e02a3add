"""Models that run the user's own code: `python` and `command`."""
