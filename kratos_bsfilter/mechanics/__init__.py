"""Linear elasticity on arrays: stresses, masses and loads, and their derivatives by the nodes' positions."""
