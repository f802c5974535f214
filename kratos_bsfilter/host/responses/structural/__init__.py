"""Structural responses of our own. Kratos gives the stiffness and the loads, and `mechanics` the rest."""
