"""Working out the tasks that studies need and the files that each job depends on. Nothing here writes a file."""
