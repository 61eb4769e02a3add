"""Summarising the columns of a file of site data, and guessing what they hold, before the user names any."""
