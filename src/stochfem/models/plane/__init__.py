"""Model `plane`: linear elasticity in plane strain, plane stress or a body of revolution, with y upwards."""
