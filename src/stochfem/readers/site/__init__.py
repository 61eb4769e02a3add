"""Ground investigation data: AGS, GEF and BRO-XML files, and tables of readings."""
