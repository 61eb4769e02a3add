"""Reading cone tests in the Dutch formats GEF and BRO-XML, with the checks of their depths and places."""
