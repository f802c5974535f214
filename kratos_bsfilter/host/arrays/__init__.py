"""A Kratos model as arrays, and arrays back into it."""
