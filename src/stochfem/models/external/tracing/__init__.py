"""Finds out which files and software a user's model uses, so that an edit of one of them solves the study again.

`listener` runs inside the model's Python processes and reports what they open. `events` reads those reports, and
`watcher` turns them into the records of `uses`. What another program or compiled code reads cannot be followed, and is
called untraced. For that part, `source_scanner` and `references` read the scripts and decks, and `nearby` lists the
files that may have been read.
"""
