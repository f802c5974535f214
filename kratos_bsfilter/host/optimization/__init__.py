"""The adapter for OptimizationApplication."""
