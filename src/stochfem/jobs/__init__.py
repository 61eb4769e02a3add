"""How the command of a rule starts."""
