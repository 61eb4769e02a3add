"""Model `flow`: steady groundwater flow in a plane, with the lifetime of the water."""
