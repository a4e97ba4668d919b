"""The microscopic engine: SUMO, stepped through the TraCI API."""
