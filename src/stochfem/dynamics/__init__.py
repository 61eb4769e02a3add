"""Ground motions, hysteretic buildings, and autoregressive models of time histories."""
