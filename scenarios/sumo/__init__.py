"""A scenario in SUMO's terms: its network, vehicle types, departures and configuration."""
