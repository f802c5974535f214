"""Keeping a mesh sound. Arrays in, arrays out."""
