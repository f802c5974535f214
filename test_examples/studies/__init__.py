"""The studies of the paper. Each module is a command that writes a figure and a table."""
