"""The figures, tables, pages and terminal text that show a summary. Nothing here computes an answer."""
