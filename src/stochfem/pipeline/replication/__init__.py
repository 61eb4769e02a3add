"""Comparing the values that the papers print with those that the shipped studies give."""
