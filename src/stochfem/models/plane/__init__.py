"""Model `plane`: linear elasticity in plane strain or plane stress, with y upwards."""
