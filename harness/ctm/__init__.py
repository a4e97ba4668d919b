"""The multi-class cell transmission model."""
