"""A run's life: its folder, its checkpoints and its progress."""
