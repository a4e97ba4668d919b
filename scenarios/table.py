"""What every table of a scenario file has in common."""

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    """Frozen, with no unknown keys, no NaN, and no text read as a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)
