"""The quasi-Newton method as an algorithm of OptimizationApplication."""
