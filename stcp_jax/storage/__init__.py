"""The result directory, its tables and its checkpoints."""
