"""The evidence of "Single Pass PCA of Matrix Products", redrawn with this library."""
