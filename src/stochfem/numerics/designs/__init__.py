"""Experimental designs, as points of independent standard normal variables u, shape (points, variables)."""
