"""`export`: one seed's uncontrolled run as plain SUMO files."""

import os
from pathlib import Path

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.plan import check_seed
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.warning import warn


def export(
    scenario: ScenarioSource = "corridor", *, out: str | os.PathLike[str], seed: int = 0
) -> Path:
    """Write one seed's uncontrolled run as plain SUMO files, and return the `.sumocfg`'s path."""
    check_seed(seed)
    road, folder = road_of(load_scenario(scenario)), Path(out)
    road.check_for_sumo()
    warn(*road.cautions("sumo").values(), once=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return road.write_files(road.plan(seed), folder, whole=True)
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror}; choose another folder"
        ) from None
