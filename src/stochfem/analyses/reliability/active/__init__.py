"""Active learning: each run is put where it settles most about failure."""
