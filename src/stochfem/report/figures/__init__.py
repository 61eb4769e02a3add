"""One module for each family of figures, with the tables that go with them."""
