"""The `[ctm]` table: keys that only the cell transmission model reads."""

from pydantic import Field

from scenarios.table import Table


class Ctm(Table):
    """The grid, and whether traffic can pass a slowed platoon."""

    cell_m: float = Field(default=16.09344, gt=0, le=10_000)
    overtaking: bool = False
