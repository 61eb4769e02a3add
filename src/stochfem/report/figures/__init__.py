"""The figures that belong to no analysis: the structure, the fields, and the comparison of variants."""
