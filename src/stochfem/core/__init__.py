"""What everything uses: errors, formulas, the blocks of the study schema, records, cautions, figures and tables."""
