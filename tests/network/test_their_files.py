"""The user's files: never written beside, known by their contents, and refused with the cause."""

import shutil
from xml.etree import ElementTree

import pytest

from platoonlab import InputError, compare, export, load_scenario, open_study, report, run, theory

DETECTORS = """
<inductionLoop id="1" lane="neck_0" pos="5" period="60" file="loop.xml"/>
<laneAreaDetector id="2" lane="-last_1" pos="0" length="99" period="60" file="{folder}/area.xml"/>
<edgeData id="edges" file="../edges.xml"/>
<timedEvent type="SaveTLSStates" dest="{folder}/signals.xml"/>
<vType id="watched"><param key="has.ssm.device" value="true"/></vType>
<vehicle id="w" type="watched" depart="0"><route edges="side"/></vehicle>
"""
STUDY = {"headways_s": [20], "seeds": 1}


def test_nothing_is_written_beside_them_or_where_they_say(workers, theirs, tmp_path):
    outputs = {"log": "sumo.log", "tripinfo-output": "trips.xml", "output-prefix": "TIME"}
    shown = {"gui-settings-file": "lost.xml", "start": "true", "verbose": "true", "threads": 2}
    additional = DETECTORS.format(folder=tmp_path / "theirs")
    brief = theirs.LIGHT.replace("600", "150")
    user = theirs(brief, additional=additional, options=outputs | shown, signal=True)
    before = user.snapshot()
    study = compare(user.toml(), ["headway"], **STUDY, jobs=2, out="study")
    assert run(user.toml(), backend="traci") == study.runs[0].result
    export(user.toml(), out="exported")
    assert user.snapshot() == before
    assert {path.name for path in tmp_path.iterdir()} == {
        "theirs",
        "my.toml",
        "study",
        "results",
        "exported",
    }


def test_a_runs_folder_gets_what_their_detectors_write_in_plain_sumo(theirs, tmp_path):
    brief = theirs.LIGHT.replace("600", "150")
    user = theirs(brief, additional=DETECTORS.format(folder="."), signal=True)
    before = user.snapshot()
    run(user.scenario({"platoons.share": 0}), out="out")
    assert user.snapshot() == before
    user.plain("--seed", 0)
    for name in ("loop.xml", "area.xml", "../edges.xml", "signals.xml"):
        ours, plain = (
            [node.attrib for node in ElementTree.parse(path).iterfind(".//*")]
            for path in (tmp_path / "out" / name.removeprefix("../"), user.folder / name)
        )
        assert ours == plain != []


def test_a_detectors_output_does_not_overwrite_them(theirs):
    user = theirs(additional='<inductionLoop id="1" lane="neck_0" pos="5" file="a/my.rou.xml"/>')
    routes = (user.folder / "my.rou.xml").read_text()
    with pytest.raises(InputError, match="would overwrite"):
        run(user.scenario({"demand.duration_s": 20}), out=user.folder)
    assert (user.folder / "my.rou.xml").read_text() == routes


def test_an_export_does_not_overwrite_them(theirs):
    user = theirs()
    user.config = user.config.rename(user.folder / "scenario.sumocfg")
    before = user.snapshot()
    with pytest.raises(InputError, match="could overwrite"):
        export(user.scenario(), out=user.folder)
    assert user.snapshot() == before


def test_stored_runs_are_known_by_the_contents_of_every_input(inline, theirs, tmp_path):
    user = theirs(theirs.LIGHT.replace("600", "60"), additional='<include href="part.xml"/>')
    (user.folder / "part.xml").write_text('<additional><vType id="unused"/></additional>')

    def key(source=None):
        return compare(source or user.toml(), ["none"], seeds=1, jobs=1).runs[0].setup.key

    loaded = user.scenario()
    keys = [key()]
    shutil.copytree(user.folder, tmp_path / "a copy, 100%")
    assert key(user.scenario(config="a copy, 100%/my.sumocfg")) == keys[0]
    for name, old, new in (
        ("my.rou.xml", "exp(0.3)", "exp(0.2)"),
        ("my.net.xml", 'speed="25.00"', 'speed="24.00"'),
        ("part.xml", "unused", "unread"),
        ("my.sumocfg", "<configuration>", '<configuration><step-length value="0.5"/>'),
    ):
        (user.folder / name).write_text((user.folder / name).read_text().replace(old, new))
        keys.append(key(loaded))
    assert len(set(keys)) == len(keys)


def test_a_folder_and_its_report_open_without_them(figure, inline, theirs, command, tmp_path):
    user = theirs(theirs.LIGHT.replace("600", "150"))
    study = compare(user.toml(), ["headway"], **STUDY, out="with", report=True)
    compare(user.toml(), ["headway"], **STUDY, out="without")
    shutil.rmtree(user.folder)
    assert open_study("with").scenario == study.scenario
    assert report("with").read_text().count('src="data:image/png') == 3
    assert command("report", "without").returncode == 0
    page = (tmp_path / "without" / "report.html").read_text()
    assert "Teleports a run" in page and "my.sumocfg; give the path" in page
    done = command("run", "with/scenario.toml")
    assert (done.returncode, "no file" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("corridor", "message"),
    [
        ({"config": "theirs/your.sumocfg"}, r"no file .*your\.sumocfg"),
        ({"entry": "in#1"}, r"network\.entry = 'in#1' is no edge .* nearest are in#0"),
        ({"bottleneck": "Neck"}, r"network\.bottleneck = 'Neck' is no edge .* nearest are neck"),
        ({"bottleneck": ":d_0"}, "is no edge"),
        ({"entry": "neck", "bottleneck": "in#0"}, "no vehicle .* from neck to in#0.* upstream"),
        ({"entry": "neck"}, "no vehicle .* from neck to neck"),
        ({"entry": "far"}, "no vehicle of this window drives from far to neck"),
        ({"begin_s": 700}, "no vehicle departs from 700 s .* runs from 0 s to 600 s"),
        ({"begn_s": 7}, r"did you mean network\.begin_s"),
        ({"entry": 12}, "'12' is no edge"),
    ],
    ids=str,
)
def test_a_bad_corridor_is_refused_with_its_cause(theirs, corridor, message):
    with pytest.raises(InputError, match=message):
        theirs().scenario(**corridor)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"routes": "<flow"}, r"SUMO refuses my\.rou\.xml: .*line/column"),
        ({"additional": "<a></b>"}, "SUMO refuses .*my.add.xml: expected end of tag 'a'"),
        (
            {"routes": '<trip id="t" type="van" depart="0" from="in#0" to="out"/>'},
            "'van' .* not known",
        ),
        ({"routes": '<vehicle id="v" route="r" depart="0"/>'}, "route 'r' .* not known"),
        (
            {"routes": '<vehicle id="v" depart="0"><route edges="in#0 mud"/></vehicle>'},
            "'mud' .* not known",
        ),
        (
            {"routes": '<trip id="t" depart="0" from="side" to="out"/>'},
            "SUMO refuses .*Vehicle 't' has no valid route",
        ),
        ({"routes": '<flow id="f" from="in#0" to="out" end="9"/>'}, "SUMO refuses .*'period'"),
        ({"routes": ""}, "has no vehicles"),
        ({"additional": '<busStop id="b" lane="nowhere_0"/>'}, "SUMO refuses .*nowhere_0"),
        (
            {"additional": '<include href="gone.xml"/>'},
            r"cannot read .*gone\.xml, which .*my\.add\.xml names",
        ),
        ({"additional": '<include href="my.add.xml"/>'}, "includes itself"),
        ({"options": {"step-lenght": 1}}, "SUMO refuses .*No option with the name 'step-lenght'"),
        ({"options": {"mesosim": "true"}}, "mesoscopic"),
        ({"options": {"load-state": "state.xml"}}, "saved state"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_file_is_refused_in_sumos_words(theirs, files, message):
    with pytest.raises(InputError, match=message):
        theirs(**files).scenario()


@pytest.mark.parametrize("padding", [0, 100_000])
def test_includes_that_multiply_are_refused(theirs, padding):
    user = theirs(additional='<include href="0.xml"/>')
    for level in range(9):
        includes = f'<include href="{level + 1}.xml"/>' * 10
        (user.folder / f"{level}.xml").write_text(f"<a>{includes}</a>")
    (user.folder / "9.xml").write_text(f"<a>{' ' * padding}</a>")
    with pytest.raises(InputError, match="include the same files again and again"):
        user.scenario()


@pytest.mark.parametrize("text", ["", "<net>", "<routes/>", "not xml"])
def test_a_bad_network_is_refused(theirs, text):
    user = theirs()
    (user.folder / "my.net.xml").write_text(text)
    with pytest.raises(InputError, match=r"my\.net\.xml"):
        user.scenario()


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_what_sumo_refuses_only_as_it_runs_is_bad_input_too(theirs, cli, backend):
    broken = '<vehicle id="v" depart="300"><route edges="side out"/></vehicle>'
    done = cli("run", theirs(theirs.LIGHT + broken).toml(), "--backend", backend)
    assert done.returncode == 2
    assert "Vehicle 'v' has no valid route" in done.stderr


@pytest.mark.parametrize(
    "change",
    [
        {"road.lanes": 3},
        {"demand.mainline_vph": 3300},
        {"demand.truck_share": 0.1},
        {"demand.mainline_counts": {"file": "counts.csv"}},
        {"drivers.profile": "field"},
        {"drivers.sumo": {"accel": 2}},
    ],
    ids=str,
)
def test_a_key_that_does_not_apply_is_refused_by_name(theirs, change):
    (key,) = change
    with pytest.raises(InputError, match=rf"{key} cannot be set beside \[network\]"):
        load_scenario(theirs().scenario(), change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"platoons.lane": 3}, "no lane of in#0 .* use 0, 1, 2"),
        ({"platoons.time_gap_s": 0.6, "sumo.step_s": 0.8}, "shorter than sumo.step_s"),
        ({"platoons.following": "cacc", "sumo.step_s": 0.5}, "too long for the CACC model"),
    ],
)
def test_platoons_that_do_not_suit_their_road_are_refused(theirs, change, message):
    with pytest.raises(InputError, match=message):
        run(theirs().scenario(change))


def test_theory_asks_for_a_calibration(theirs):
    with pytest.raises(InputError, match="platoonlab calibrate"):
        theory(load_scenario(theirs().scenario(), {"platoons.size": 4}))


def test_whatever_else_needs_the_model_shares_one_calibration(theirs, inline, calibrate_by):
    calibrate_by(lambda *_: {"mainline_capacity_vph": 5000, "ramp_capacity_vph": 1700})
    scenario = theirs().scenario({"demand.duration_s": 40})
    assert not run(scenario, "size").problems + run(scenario, engine="fluid").problems
    assert compare(scenario, ["headway"], seeds=1).scenario.model.ramp_capacity_vph == 1700
    assert [seed for kind, _, seed in inline if kind == "calibration"] == [0, 1, 2]


@pytest.mark.parametrize("name", ["12#1.5", "-12", "12.5", "1e3x"])
def test_an_edge_whose_name_looks_like_a_number_can_be_set(theirs, cli, name):
    user = theirs()
    for file in ("my.net.xml", "my.rou.xml"):
        (user.folder / file).write_text((user.folder / file).read_text().replace("in#0", name))
    done = cli("export", user.toml(), "--set", f"network.entry={name}", "--out", "out")
    assert done.returncode == 0, done.stderr
