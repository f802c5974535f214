"""Limits on a design's geometry, each as linear rows on a step, and what keeps its surface smooth. Arrays only."""
