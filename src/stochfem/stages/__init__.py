"""One thin function for each rule of the workflow: load, call, save."""
