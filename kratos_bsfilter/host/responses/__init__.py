"""Our structural responses, and the watch over those of Kratos."""
