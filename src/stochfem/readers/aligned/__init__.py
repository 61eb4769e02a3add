"""Tables of fixed width as loggers print them, whose columns are found from the page and not from wanted headings."""
