"""The study file: its schema, and the steps from its YAML text to validated cases and a built problem."""
