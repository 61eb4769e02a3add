"""The Python interface. Every name here without an underscore, in a class that a user can reach, is a promise."""
