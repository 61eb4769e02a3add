"""Model `beam`: a straight Euler-Bernoulli beam along x, with y upwards."""
