"""What a controller may reach in the running SUMO, the same on both backends."""

from typing import Any

from platoonlab.harness.sumo.interventions import RUNNING, Interventions
from platoonlab.harness.sumo.registry import Registry
from platoonlab.harness.sumo.session import DOMAINS, Traci
from platoonlab.harness.sumo.trips import TripLog


class SumoAccess:
    """An `Access`."""

    def __init__(
        self, sumo: Traci, trips: TripLog, registry: Registry, interventions: Interventions
    ) -> None:
        self._sumo, self._trips, self.interventions = sumo, trips, interventions
        self._registry, self.is_open = registry, True

    def traci(self, read_only: bool) -> "_Api":
        self.interventions.is_muted = read_only
        return _Api(self, self._sumo)

    def vehicle_ids(self, platoon_id: int) -> tuple[str, ...]:
        platoon = self._registry.announced.get(platoon_id)
        return tuple(filter(self._trips.is_driving, platoon.members if platoon else ()))

    def check(self, name: str) -> None:
        """Refuse what a controller may not call, or not now."""
        if name in RUNNING:
            raise AttributeError(f"platoonlab starts, steps and closes SUMO, so leave out {name}")
        if not self.is_open:
            raise RuntimeError("SUMO has closed before on_end; read what you need in on_step")


class _Domain:
    """Such as `traci.vehicle`."""

    def __init__(self, access: SumoAccess, name: str) -> None:
        self._access, self._name = access, name

    def __getattr__(self, name: str) -> Any:
        self._access.check(name)
        return self._access.interventions.function(self._name, name)


class _Api:
    """Stands where a script has the module `traci`."""

    def __init__(self, access: SumoAccess, sumo: Traci) -> None:
        self._access, self._sumo = access, sumo

    def __getattr__(self, name: str) -> Any:
        if name == "constants":
            from traci import constants

            return constants
        if name == "TraCIException":
            from traci.connection import TraCIException

            return getattr(self._sumo, name, TraCIException)
        self._access.check(name)
        if name not in DOMAINS:
            raise AttributeError(f"traci has no {name} here; it has {', '.join(DOMAINS)}")
        vars(self)[name] = domain = _Domain(self._access, name)
        return domain
