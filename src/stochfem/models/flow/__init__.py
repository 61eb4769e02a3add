"""Model `flow`: steady groundwater flow in a plane or in space, with the lifetime of the water."""
