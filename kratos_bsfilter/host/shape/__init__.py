"""The adapter for ShapeOptimizationApplication."""
