"""The `[demand]` table: three streams, each at a constant rate or following a profile."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from scenarios.table import Table

Stream = Literal["mainline", "off_ramp", "on_ramp"]
STREAMS: tuple[Stream, ...] = ("mainline", "off_ramp", "on_ramp")

Flow = Annotated[float, Field(ge=0, le=50_000)]


class Profile(Table):
    """One rate for each interval from time 0. After the last interval the rate is zero."""

    interval_s: float = Field(ge=1, le=86_400)
    vph: tuple[Flow, ...] = Field(min_length=1, strict=False)
    source: str = ""


@dataclass(frozen=True)
class Rates:
    """A step function: `vph[i]` holds from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: tuple[float, ...]
    vph: tuple[float, ...]

    @property
    def vehicles(self) -> float:
        """The expected number of vehicles."""
        spans = zip(self.edges_s, self.edges_s[1:], self.vph, strict=False)
        return math.fsum((end - start) * vph / 3600 for start, end, vph in spans)


class Demand(Table):
    """Who wants to travel. A stream's profile, where given, replaces its constant rate."""

    mainline_vph: Flow = 3300
    off_ramp_vph: Flow = 1100
    on_ramp_vph: Flow = 1500
    duration_s: float = Field(default=3000, ge=1, le=1e9)
    mainline_profile: Profile | None = None
    off_ramp_profile: Profile | None = None
    on_ramp_profile: Profile | None = None

    @property
    def varies(self) -> bool:
        """Whether any stream follows a profile."""
        return any(getattr(self, f"{stream}_profile") for stream in STREAMS)

    def rates(self, stream: Stream) -> Rates:
        """The stream's rate from time 0 to `duration_s`."""
        profile: Profile | None = getattr(self, f"{stream}_profile")
        if profile is None:
            return Rates((0.0, self.duration_s), (getattr(self, f"{stream}_vph"),))
        vph = (*profile.vph, 0.0)[: math.ceil(self.duration_s / profile.interval_s)]
        starts = (i * profile.interval_s for i in range(len(vph)))
        return Rates((*starts, self.duration_s), vph)

    def peak_vph(self, stream: Stream) -> float:
        """The stream's highest rate, which is what theory uses."""
        return max(self.rates(stream).vph)
