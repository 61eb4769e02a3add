"""The mathematics. It takes arrays and returns arrays, and knows nothing of studies or files."""
