"""Fits Kratos' algorithms to our mappers: weighted products, normals, damping and the mesh guard."""
