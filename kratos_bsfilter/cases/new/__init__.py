"""Makes a complete case of an engineer's mesh and a few options."""
