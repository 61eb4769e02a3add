"""From the files that users write to validated objects."""
