"""Which inputs matter: Sobol' indices, the effect of each input, and where to measure a field next."""
