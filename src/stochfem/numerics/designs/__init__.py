"""Experimental designs, as independent standard normal scores of shape (points, variables)."""
