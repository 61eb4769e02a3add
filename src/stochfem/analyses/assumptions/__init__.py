"""What the answers take to be true: the doubts from a broken assumption, and those that no run can check."""
