"""The wavelet of marine data: the sea-surface ghosts and the source's signature."""
