"""What all layers use: arrays, dtypes, files, text and random numbers."""
