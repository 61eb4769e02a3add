"""How a study becomes jobs, and what each job does."""
