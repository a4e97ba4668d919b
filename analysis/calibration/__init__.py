"""Fitting a scenario's `[model]` to its SUMO road."""
