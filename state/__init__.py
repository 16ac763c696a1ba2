"""The durable store: commit log, checkpoints, positions and restore."""
