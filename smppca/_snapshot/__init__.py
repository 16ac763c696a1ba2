"""The snapshot file."""
