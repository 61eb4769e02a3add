"""What the jobs of the workflow compute. Each stage is a function that reads some files and writes others."""
