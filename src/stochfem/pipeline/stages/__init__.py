"""What the rules of the workflow do: load, call, save."""
