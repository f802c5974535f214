"""Checking and running a case from its JSON file: what stands behind the command."""
