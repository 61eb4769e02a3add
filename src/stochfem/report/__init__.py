"""Figures, tables and pages. They show a summary, and compute no answer."""
