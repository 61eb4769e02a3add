"""Ground investigation data: AGS4 and GEF files, and tables of soundings."""
