"""The baseline."""

from controllers.interface import Controller


class NoCoordination(Controller):
    """Leave every platoon alone."""
