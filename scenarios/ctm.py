"""The `[ctm]` table: keys that only the cell transmission model reads."""

from pydantic import Field

from platoonlab.scenarios.table import Table


class Ctm(Table):
    """Keys that only the cell transmission model reads."""

    cell_m: float | None = Field(default=None, ge=0.1, le=10_000)
    """A cell's length: by default 0.01 mile, or less where a platoon or link 2 needs it."""
    step_s: float | None = Field(default=None, ge=0.001, le=600)
    """The time step: by default a cell's crossing time in free flow. Alone, it sets the cell."""
    overtaking: bool = False
    """Whether traffic can pass a slowed platoon. In the paper it cannot."""
    breakdown_veh: float = Field(default=5, gt=0, le=1e6)
    """The backlog at which `model.capacity_drop` sets in."""
