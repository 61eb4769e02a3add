"""Starting the workflow and the command of each job, and following their progress."""
