"""What the processes in process_files/ share."""
