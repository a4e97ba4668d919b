"""Running one simulation, on any of three engines."""
