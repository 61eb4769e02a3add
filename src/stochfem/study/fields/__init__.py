"""The random fields of a study, and their observations."""
