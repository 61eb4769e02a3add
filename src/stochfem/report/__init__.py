"""Figures, tables and pages, from plain dictionaries and arrays."""
