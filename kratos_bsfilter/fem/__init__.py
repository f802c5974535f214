"""Finite elements on arrays: reference elements, meshes, assembly and quality."""
