"""What both hosts share of the quasi-Newton method."""
