"""Ground motions and hysteretic buildings."""
