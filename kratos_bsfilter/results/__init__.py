"""What a run leaves: its designs, its record and its report."""
