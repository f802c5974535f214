"""Gives a running optimization a new mesh between two iterations."""
