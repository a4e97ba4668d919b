"""Decisions: the controller interface, the built-in strategies, and loading users' own."""
