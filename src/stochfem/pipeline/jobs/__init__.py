"""How the workflow and the command of each rule start, and how a run is followed."""
