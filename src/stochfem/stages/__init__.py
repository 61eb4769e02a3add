"""One thin function per rule of the workflow, and the store that they read and write."""
