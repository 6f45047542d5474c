"""Settings and sensor definitions."""
