"""Live exposure, limits, checks and alerts."""
