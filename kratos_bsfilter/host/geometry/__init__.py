"""The limits on the geometry of a Kratos model: keeping, measuring and reporting them."""
