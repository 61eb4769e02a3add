"""The files and software that a user's model uses."""
