"""The top factors of AᵀB, from a stream that is seen once."""
