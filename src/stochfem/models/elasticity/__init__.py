"""Models `plane` and `solid`: linear elasticity in two or three dimensions, with the last axis upwards."""
