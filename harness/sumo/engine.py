"""The SUMO engine's two entry points."""

import tempfile
from pathlib import Path
from xml.etree.ElementTree import ParseError

from platoonlab.harness.engines import Connect, RunOptions
from platoonlab.harness.measures import mean
from platoonlab.harness.result import RunResult
from platoonlab.harness.scratch import scratch_root
from platoonlab.harness.sumo.fuel import fuel_fields
from platoonlab.harness.sumo.interventions import Interventions
from platoonlab.harness.sumo.outputs import Outputs, read_outputs, request_outputs
from platoonlab.harness.sumo.runner import Runner
from platoonlab.harness.sumo.session import check_display, session
from platoonlab.harness.sumo.summary import platoon_passages, queue_discharge_vph
from platoonlab.harness.sumo.tables import table
from platoonlab.scenarios.corridor import Corridor
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.network.files import write_network_files
from platoonlab.scenarios.network.plan import NetworkPlan
from platoonlab.scenarios.parameters import spacing_ratio
from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.checks import check_for_sumo
from platoonlab.scenarios.sumo.files import write_files
from platoonlab.scenarios.sumo.layout import generated_corridor
from platoonlab.scenarios.table import FrozenDict


def check(scenario: Scenario) -> None:
    """Refuse a scenario that SUMO cannot run soundly."""
    check_for_sumo(scenario)


def simulate(plan: DemandPlan, connect: Connect, options: RunOptions) -> RunResult:
    """Run the plan in SUMO, in a temporary folder."""
    if options.gui:
        check_display()
    scenario = plan.scenario
    traffic = NetworkPlan(scenario, plan.seed) if scenario.network else plan
    try:
        with tempfile.TemporaryDirectory(prefix="platoonlab-", dir=scratch_root()) as scratch:
            folder = Path(scratch)
            if isinstance(traffic, NetworkPlan):
                config = write_network_files(traffic, folder)
                corridor = traffic.corridor
            else:
                config = write_files(plan, folder)
                corridor = generated_corridor(scenario.road)
            arguments = [
                "-c",
                str(config),
                *request_outputs(scenario, corridor, folder, options.fuel),
            ]
            with (
                table(options, "trips") as trips,
                table(options, "trajectories") as paths,
                session(arguments, folder, options, scenario.network) as sumo,
                Interventions(sumo).catching_libsumo() as own,
            ):
                runner = Runner(sumo, traffic, corridor, connect, options, (trips, paths), own)
                runner.run()
            outputs = read_outputs(folder, runner.begin_s, runner.trips.kinds)
    except (OSError, ParseError) as error:
        raise RunError(
            f"SUMO's working files could not be written or read ({error}); "
            "free some disk space, or set TMPDIR to a folder that has some"
        ) from None
    return _result(scenario, corridor, runner, outputs)


def _result(scenario: Scenario, corridor: Corridor, run: Runner, outputs: Outputs) -> RunResult:
    trips, lane = run.trips, corridor.passing_lane(scenario.platoons.lane)
    passing = platoon_passages(run.entrance.rosters, outputs.passages, lane)
    mainline = [passage for passage in outputs.passages if passage.vehicle not in trips.joining]
    planned, total_s = trips.vehicles.total(), sum(trips.total_s.values())
    extras = fuel_fields(outputs.burnt, trips, run.slipstream) if run.slipstream else {}
    if merge := run.merge:
        extras["on_ramp_wait_s"] = mean(trips.joining_wait_s + merge.standing_s, len(trips.joining))
        extras["on_ramp_stopped"] = len(merge.stopped)
        extras["on_ramp_stopped_share"] = mean(len(merge.stopped), len(trips.joining))
    if scenario.network:
        extras["network_teleports"] = outputs.teleports
        extras["network_collisions"] = max(0, outputs.collisions - outputs.platoon_collisions)
    return RunResult(
        planned=planned,
        arrived=trips.arrived,
        mean_travel_time_s=mean(total_s, planned),
        vht=total_s / 3600,
        platoon_time_s=trips.mean_s("platoon"),
        mainline_time_s=trips.mean_s("mainline"),
        off_ramp_time_s=trips.mean_s("off_ramp"),
        on_ramp_time_s=trips.mean_s("on_ramp"),
        off_ramp_blocked_s=run.watch.blocked_s,
        platoons=run.dispatcher.platoons,
        platoons_cut_short=run.dispatcher.cut_short,
        platoons_intact_share=passing.intact_share,
        bottleneck_headway_p25_s=passing.headway_p25_s,
        collisions=outputs.collisions,
        teleports=outputs.teleports,
        platoons_off_lane=passing.off_lane,
        mean_entry_wait_s=mean(trips.waiting_s, planned),
        stream_speed_mps=run.entrance.stream_speed_mps,
        queue_discharge_vph=queue_discharge_vph(
            mainline, run.watch.queued_at_s, spacing_ratio(scenario)
        ),
        gridlock_at_m=run.gridlock_at_m,
        truck_time_s=trips.mean_s("truck"),
        removed=len(trips.removed),
        other_time_s=trips.mean_s("other"),
        platoon_vehicles=trips.vehicles["platoon"],
        interventions=FrozenDict(sorted(run.interventions.counts.items())),
        alterations=tuple(sorted(run.interventions.alterations)),
        trace=run.recorder.trajectories() if run.recorder else None,
        **extras,
    )
