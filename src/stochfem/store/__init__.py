"""Where each stored thing lies, and in which format. No other package knows the folder `.store`."""
