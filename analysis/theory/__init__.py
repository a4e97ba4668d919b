"""The paper's closed-form results, and the exact ones beyond it, as pure functions."""

from platoonlab.analysis.theory.md1 import (
    is_stable,
    least_mean_queue_veh,
    md1_backlog_tail,
    md1_probability,
    md1_tail,
    meets_stability_criterion,
    optimal_headway_s,
    spillback_probability,
)
from platoonlab.analysis.theory.summary import TheoryResult, theory
from platoonlab.analysis.theory.throughput import (
    exact_throughput_vph,
    lower_bound_vph,
    nominal_throughput_vph,
    printed_lower_bound_vph,
    upper_bound_vph,
)

__all__ = [
    "TheoryResult",
    "exact_throughput_vph",
    "is_stable",
    "least_mean_queue_veh",
    "lower_bound_vph",
    "md1_backlog_tail",
    "md1_probability",
    "md1_tail",
    "meets_stability_criterion",
    "nominal_throughput_vph",
    "optimal_headway_s",
    "printed_lower_bound_vph",
    "spillback_probability",
    "theory",
    "upper_bound_vph",
]
