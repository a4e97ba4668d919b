"""The answer comes first: one table, and a verdict on who pays, what it costs and what is amiss."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from platoonlab import Controller, Instruction, Meter, RunResult, compare, load_scenario
from platoonlab.analysis.presentation.cells import Table, latex_table, rounding_note
from platoonlab.analysis.presentation.details import measure_tables
from platoonlab.analysis.presentation.publishing import to_text
from platoonlab.analysis.records import Findings, Setup, StudyRun
from platoonlab.analysis.statistics.frames import runs_frame
from platoonlab.analysis.statistics.rows import make_row
from platoonlab.analysis.studies.consequences import with_consequences
from platoonlab.analysis.studies.verdicts import judge
from platoonlab.analysis.studies.warnings import with_engines_limits, with_run_faults

NONE = Setup(key="n", controller="none", reference="none", engine="sumo", actuation="speed")
OWN = replace(NONE, key="o", controller="own", reference="own.py")
USUAL = {"mean_travel_time_s": 100, "trips.mean_delay_s": 40, "platoons": 5}


def studied(without, own, setup=OWN):
    """The runs, their frame and the row, where each measure is a list by seed."""
    seeds = range(len(next(iter(own.values()))))
    runs = [StudyRun(NONE, n, RunResult(USUAL | without)) for n in seeds]
    runs += [
        StudyRun(setup, n, RunResult(USUAL | without | {name: own[name][n] for name in own}))
        for n in seeds
    ]
    frame = runs_frame(runs)
    return runs, frame, make_row(frame, setup.controller, setup, NONE, seeds)


def verdict_of(without, own):
    _, frame, row = studied(without, own)
    return with_consequences(Findings(verdict=judge("It", row), rows=(row,)), frame).verdict


def test_it_says_who_gains_who_pays_and_who_loses_on_most_seeds_behind_a_mean_gain():
    classes = ("mainline", "on_ramp", "platoon", "off_ramp")
    own = {"mean_travel_time_s": [89, 90, 91], "mainline_time_s": [79, 80, 81]}
    own |= {"on_ramp_time_s": [159, 160, 161], "platoon_time_s": [103, 104, 80]}
    first, second = verdict_of({f"{kind}_time_s": 100 for kind in classes}, own).split("\n")
    assert first.endswith("That is 25% of the delay.")
    # With three seeds Student's t is 4.30, and the standard error here is 1 / √3.
    assert second == (
        "Who gains: mainline cars 20.0 ± 2.5 s a trip. Who pays: on-ramp cars 60.0 ± 2.5 s a trip. "
        "Who may lose: platoons do on 2 of 3 seeds."
    )


def test_it_says_what_a_gain_costs_and_that_most_orders_were_given_up():
    own = {"mean_travel_time_s": [89, 90, 91], "safety.hard_brakes": [149, 150, 151]}
    own |= {"net_fuel_kg": [49, 50, 51], "orders.given": [229] * 3, "orders.given_up": [204] * 3}
    verdict = verdict_of({"safety.hard_brakes": 100, "net_fuel_kg": 50}, own)
    assert "50.0 ± 2.5% more hard brakes and no clear change in fuel" in verdict
    assert "Of 229 orders in a run, 204 were given up" in verdict


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_only_a_verdict_on_invalid_runs_is_not_valid(is_spoilt):
    crashing = {"mean_travel_time_s": [95, 96, 97], "collisions": [1, 0, 0]}
    runs, _, bad = studied({}, crashing, replace(OWN, key="b", controller="bad"))
    _, _, good = studied({}, {"mean_travel_time_s": [89, 90, 91]})
    findings = Findings(verdict="It gains.", rows=(bad,) if is_spoilt else (bad, good))
    verdict = with_run_faults(findings, runs, []).verdict
    assert verdict.startswith("NOT VALID") == is_spoilt and "1 of 6 runs" in verdict


def test_the_verdict_and_the_warning_ask_for_the_same_number_of_seeds():
    _, frame, row = studied({}, {"mean_travel_time_s": [100, 100.1, 99.9, 100, 100, 60]})
    findings = with_engines_limits(Findings(verdict=judge("It", row), rows=(row,)), frame, "sumo")
    asked = re.search(r"About (\d+) seeds", findings.verdict)[1]
    assert f"--seeds {asked} " in findings.warnings[0]


def test_a_plus_is_better_in_every_table_and_each_heading_says_so():
    own = {"safety.conflicts": [10, 11, 12], "events.discharge_vph": [2100, 2101, 2102]}
    _, _, row = studied({"safety.conflicts": 20, "events.discharge_vph": 2000}, own)
    gains = {
        line[1]: line[table.header.index("Gain (+ is better)")]
        for table in measure_tables([("own", row)])
        for line in table.rows
    }
    assert (gains["Conflicts"], gains["Flow, veh/h"]) == ("+9.0", "+101")


def test_figures_that_do_not_add_up_as_printed_are_said_to_be_rounded():
    assert rounding_note([("244.8", "203.0", "+41.7")])
    assert not rounding_note([("244.8", "203.0", "+41.8"), ("88.9", "89.0", "-0.094")])


def test_latex_has_booktabs_rules_and_breaks_a_table_that_outgrows_the_page():
    rows = tuple((f"a_{n}", "-1.5") for n in range(60))
    text = latex_table(Table("T", ("Row", "Gain, % (+ is better)"), rows), "5% & more", "tab:t")
    assert [text.count(f"\\{rule}rule") for rule in ("top", "mid", "bottom")] == [2] * 3
    assert text.count("\\label") == 1 and "\\hline" not in text and r"a\_59 & $-$1.5 \\" in text


def test_the_terminal_has_one_table_and_then_the_verdict_on_one_screen(cli):
    words = ["smoke", "--set", "demand.duration_s=40", "--seeds", 2, "--safety", "--trips"]
    lines = cli("compare", *words, "--fuel", "--report", "--out", "out").stdout.splitlines()
    assert sum(line.startswith("-----") for line in lines) == 1
    assert sum(1 + len(line) // 100 for line in lines) <= 30
    assert Path("out/table.md").read_text().count("\n## ") > 8
    assert (
        "The best of these" in "".join(lines)
        and "The best" not in Path("out/table.tex").read_text()
    )


class Metering(Controller):
    def on_step(self, traffic):
        return [Meter(900)]


class Stubborn(Controller):
    def on_entry(self, entry):
        return Instruction(4.0)


def test_a_meters_table_has_no_headway_or_actuation_and_lost_orders_are_counted(inline):
    keys = {"road.on_ramp": "merge", "demand.duration_s": 90}
    text = to_text(compare(load_scenario("smoke", keys), [Metering, "alinea"], seeds=1))
    assert "Headway" not in text and "actuation" not in text
    deaf = load_scenario("smoke", keys | {"platoons.compliance": 0})
    study = compare(deaf, Stubborn, seeds=1)
    count = study.runs[0].result.platoons
    assert f"Of {count} orders in a run, {count} were ignored" in study.verdict
    assert "speed actuation" in to_text(study)


def test_a_scenario_and_a_run_show_themselves_as_tables_with_names_as_text():
    scenario = load_scenario("smoke", {"name": "<b>", "radio.loss": 0.2})
    assert "&lt;b&gt;" in scenario._repr_html_() and "radio.loss" in scenario._repr_html_()
    assert "1 collisions" in RunResult(USUAL | {"collisions": 1})._repr_html_()


def test_a_best_row_that_did_nothing_and_the_rows_that_do_harm_are_named(inline):
    class Idle(Controller):
        pass

    class Closed(Controller):
        def on_step(self, traffic):
            return [Meter(100)]

    keys = {"demand.duration_s": 100, "demand.on_ramp_vph": 600, "demand.arrivals": "steady"}
    study = compare(load_scenario("smoke", keys), [Idle(), Closed()], seeds=3)
    assert re.search("Idle.*changed nothing on any seed", study.verdict)
    assert "Worse than no control: Closed." in study.notes
