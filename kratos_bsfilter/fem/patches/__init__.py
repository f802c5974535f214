"""Finds planes, cylinders, lines and circles in a mesh."""
