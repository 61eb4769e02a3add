"""The collapse of a Mohr-Coulomb soil, by limit analysis."""
