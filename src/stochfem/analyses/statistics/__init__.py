"""What a surrogate or a sample says of an output: moments, quantiles, densities, indices and their intervals."""
