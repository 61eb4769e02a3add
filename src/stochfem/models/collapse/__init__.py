"""Model `collapse`: the factor of safety or the bearing pressure of a Mohr-Coulomb soil, by limit analysis."""
