"""A case's files: reading and checking them."""
