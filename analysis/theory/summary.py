"""All that theory says of one scenario."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass

from platoonlab.analysis.theory import queues, throughput
from platoonlab.scenarios.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.parameters import FluidParameters
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.warning import warn


@dataclass(frozen=True, kw_only=True)
class TheoryResult:
    """The closed-form results. A field is None where it is undefined or the queue is unstable.

    Throughputs are totals of mainline and off-ramp demand, at the scenario's ratio of the two.
    """

    demand_vph: float
    """a, with each stream at its peak."""
    demand_varies: bool
    stable: bool
    """Whether the queues stay bounded without control."""
    stable_by_theorem_1: bool
    """Whether the paper's sufficient test proves that."""
    stable_with_control: bool
    nominal_vph: float | None
    lower_bound_printed_vph: float | None
    lower_bound_vph: float | None
    exact_vph: float | None
    upper_bound_vph: float | None
    load: float | None
    """u. None where background traffic alone fills the bottleneck."""
    headway_s: float | None
    """s, the optimal minimum headway."""
    mean_platoon_gap_s: float | None
    """1/λ, the mean time between platoons."""
    mean_queue_veh: float | None
    """Q̄, under optimal control."""
    spillback_probability: float | None
    """Without control."""

    def as_dict(self) -> dict[str, float | bool | None]:
        """Every field, in a fixed order."""
        return asdict(self)


def theory(scenario: ScenarioSource = "corridor") -> TheoryResult:
    """What the fluid model predicts for a scenario. Demand that varies is taken at its peak."""
    scenario = load_scenario(scenario)
    warn(*road_of(scenario).cautions("fluid").values(), once=True)
    parameters = FluidParameters.of(scenario)
    demand_vph = float(parameters.mainline_vph + parameters.off_ramp_vph)
    headway_s = queues.optimal_headway_s(parameters)
    gap_s = 3600 / parameters.platoons_per_h if parameters.platoons_per_h else math.inf

    def given_demand(formula: Callable[[FluidParameters], float]) -> float | None:
        return formula(parameters) if demand_vph else None

    return TheoryResult(
        demand_vph=demand_vph,
        demand_varies=scenario.demand.varies,
        stable=queues.is_stable(parameters),
        stable_by_theorem_1=queues.meets_stability_criterion(parameters),
        stable_with_control=queues.below_nominal_throughput(parameters),
        nominal_vph=given_demand(throughput.nominal_throughput_vph),
        lower_bound_printed_vph=given_demand(throughput.printed_lower_bound_vph),
        lower_bound_vph=given_demand(throughput.lower_bound_vph),
        exact_vph=given_demand(throughput.exact_throughput_vph),
        upper_bound_vph=given_demand(throughput.upper_bound_vph),
        load=None if headway_s is None else parameters.load,
        headway_s=headway_s,
        mean_platoon_gap_s=gap_s if gap_s < math.inf else None,
        mean_queue_veh=queues.least_mean_queue_veh(parameters),
        spillback_probability=queues.spillback_probability(parameters),
    )
