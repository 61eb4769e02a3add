"""What a case found, and how far it can be trusted."""
