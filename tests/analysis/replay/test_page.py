"""The page in a real browser. What it draws and says is held against the runs' own files."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from pytest import approx

from platoonlab import Controller, Instruction, load_scenario, replay, run
from platoonlab.analysis.presentation.plots.style import SPEED_COLOURS
from platoonlab.analysis.presentation.replay import document
from platoonlab.analysis.presentation.replay.drawing import GAIN_COLOURS
from platoonlab.analysis.presentation.replay.export import write_replay
from platoonlab.analysis.presentation.replay.pair import clock_text, find_divergence

pytestmark = pytest.mark.extras

SIDES = ("#without", "#with")
SPAN_M, LIMIT_MPS = 200, 26.8
ROW_PX, TOP_PX, TOP_LANE = 18, 16, 2
CHART_MARGINS_PX = 42, 6, 6, 18
"""Left, right, top and bottom."""
PIXELS = """(canvas, [x, y, width, height]) =>
  [...canvas.getContext("2d").getImageData(x, y, width, height).data]"""
SETTLED = "async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }"


def shade(colours, share):
    return 255 * np.array(LinearSegmentedColormap.from_list("", colours)(float(share))[:3])


class Tab:
    """A reader's view of the page, in metres, lanes and seconds."""

    def __init__(self, page, path):
        self.page, self.path, self.address = page, path, path.as_uri()

    def open(self, **view):
        self.page.goto("about:blank")
        self.go(**view)

    def go(self, **view):
        self.page.goto(f"{self.address}#{urlencode({'rate': 5} | view)}")
        self.page.wait_for_selector("#queue-with:not(:empty)")
        self.page.evaluate(SETTLED)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.page.evaluate(SETTLED)

    def click(self, selector, place=None):
        self.page.click(selector, position=place and dict(zip("xy", place, strict=True)))
        self.page.evaluate(SETTLED)

    def text(self, selector):
        return self.page.inner_text(selector).replace("−", "-")

    def cells(self, row):
        return self.page.locator(f"#vehicle-{row} td").all_inner_texts()

    def view(self):
        """What the address holds, once it has caught up."""
        self.page.evaluate(SETTLED)
        self.page.evaluate("new Promise((done) => setTimeout(done, 400))")
        return dict(parse_qsl(self.page.evaluate("location.hash")[1:]))

    def pixels(self, selector, x, y, width=1, height=1):
        box = [int(x), int(y), width, height]
        found = np.reshape(self.page.eval_on_selector(selector, PIXELS, box), (-1, 4))
        # What is faded, or was never drawn on, is near to no colour.
        return np.where(found[:, 3:] > 200, found[:, :3], -999)

    def on_road(self, beyond_middle_m, lane):
        width = self.page.locator("#with .road").bounding_box()["width"]
        return width * (0.5 + beyond_middle_m / SPAN_M), TOP_PX + ROW_PX * (TOP_LANE - lane + 0.5)

    def on_chart(self, selector, across, up):
        box, (left, right, top, bottom) = (
            self.page.locator(selector).bounding_box(),
            CHART_MARGINS_PX,
        )
        return left + across * (box["width"] - left - right), top + (1 - up) * (
            box["height"] - top - bottom
        )

    def has_colour(self, side, colour, x, y, width, height):
        pixels = self.pixels(f"{side} .road", x - width / 2, y - height / 2, width, height)
        return (abs(pixels - 255 * np.array(to_rgb(colour))).max(axis=1) < 40).any()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "these tests need Chromium on the PATH"
    with sync_playwright() as playwright:
        is_root = os.geteuid() == 0
        yield playwright.chromium.launch(executable_path=program, chromium_sandbox=not is_root)


@pytest.fixture(scope="module")
def laptop(browser, watched, tmp_path_factory):
    path = write_replay(
        watched.subject, watched.pair, tmp_path_factory.mktemp("page") / "a.html"
    ).page
    page, faults = browser.new_page(viewport={"width": 1280, "height": 1300}, offline=True), []
    page.on("pageerror", faults.append)
    page.on("console", lambda said: said.type != "error" or faults.append(said.text))
    page.on("request", lambda sent: sent.url.startswith(path.as_uri()) or faults.append(sent.url))
    Tab(page, path).open()
    return Tab(page, path), faults


@pytest.fixture
def tab(laptop):
    """No test may meet an error in the script, or a request for another file."""
    yield laptop[0]
    faults, laptop[1][:] = laptop[1][:], []
    assert faults == []


def at(own, time_s):
    """The vehicles on the corridor then, with their trips."""
    now = own.trajectories[own.trajectories.time_s == time_s].dropna(subset="lane")
    return now.merge(own.trips, on="id").set_index("id")


def test_it_opens_where_the_runs_part_and_shows_names_as_text(tab, watched):
    tab.open()
    divergence, (without, with_) = find_divergence(watched.pair), watched.reference
    assert tab.text("#sentence") == divergence.sentence
    assert tab.text("#clock").startswith(clock_text(divergence.time_s))
    assert float(tab.view()["at"]) == divergence.position_m
    assert tab.text("h1 bdi >> nth=0") == watched.markup and not tab.page.locator("img").count()
    gain = f"{without.result.mean_travel_time_s - with_.result.mean_travel_time_s:+.1f} s"
    tab.press("End")
    assert tab.text("#saved") == tab.text("#gain") == gain
    counts = (with_.result.measures[f"safety.{name}"] for name in ("conflicts", "hard_brakes"))
    assert tab.text("#alarms-with") == " and ".join(map(str, counts))


def test_each_vehicle_is_drawn_in_its_place_in_the_colour_of_its_speed(tab, watched):
    speeds_mps = []
    for time_s, middle_m in ((60, 500), (75.5, 950)):
        tab.go(t=time_s, at=middle_m, span=SPAN_M)
        for side, own in zip(SIDES, watched.reference, strict=True):
            near = at(own, time_s).query(f"abs(position_m - {middle_m}) < 90")
            for vehicle in near.itertuples():
                x, y = tab.on_road(vehicle.position_m - 2.5 - middle_m, vehicle.lane)
                expected = shade(SPEED_COLOURS, vehicle.speed_mps / LIMIT_MPS)
                assert (
                    abs(tab.pixels(f"{side} .road", x - 6, y - 3, 12, 4) - expected).max(1).min()
                    < 8
                )
            speeds_mps += list(near.speed_mps)
    assert len(speeds_mps) > 20 and min(speeds_mps) < 8 and max(speeds_mps) > 22


def test_a_closure_is_drawn_while_it_lasts_and_the_ramps_beside_the_road(tab):
    for time_s, is_closed in ((39, False), (60, True), (80, False)):
        tab.go(t=time_s, at=650, span=SPAN_M)
        for side in SIDES:
            x, y = tab.on_road(0, 2)
            assert tab.has_colour(side, "#1b1f23", x, y - 6, 12, 2) == is_closed
    tab.go(t=0, at=1300, span=SPAN_M)
    # The exit lane ends at 1200 m, and both ramps run below the row in which it lay.
    for beyond_m, row, is_paved in ((-20, -1, False), (-20, -2.25, True), (-20, -3.5, True)):
        assert tab.has_colour("#with", "#e4e7ea", *tab.on_road(beyond_m, row), 2, 2) == is_paved


def test_a_click_finds_a_vehicle_in_both_runs_and_follows_it(tab, watched):
    before, after = (at(own, 60) for own in watched.reference)
    name = (before.position_m - after.position_m).idxmax()
    tab.go(t=60, at=after.position_m[name] + 30, span=SPAN_M)
    tab.click("#with .road", tab.on_road(-32, after.lane[name]))
    assert tab.text("#vehicle-name") == name
    assert tab.cells("trip") == [f"{own.travel_time_s[name]:.1f} s" for own in (before, after)]
    tab.press(*["ArrowRight"] * 6)
    later = [at(own, 63).loc[name] for own in watched.reference]
    shown_mps = [float(cell.removesuffix(" m/s")) for cell in tab.cells("speed")]
    assert shown_mps == approx([own.speed_mps for own in later], abs=0.06)
    assert later[0].position_m - later[1].position_m > 20
    for side, own in zip(SIDES, later, strict=True):
        assert tab.has_colour(side, "#7b2ff2", *tab.on_road(0, own.lane), 14, 8)
    tab.press("Escape")
    assert not tab.has_colour("#with", "#7b2ff2", *tab.on_road(0, later[1].lane), 14, 8)


def test_a_platoon_lists_its_orders_with_notes_and_fates_and_its_joins(tab, watched):
    tab.go(t=0)
    order = watched.reference[1].orders.query("order == 'split'").iloc[0]
    tab.press("/", *str(order.platoon), "Enter")
    story = tab.text("#stories")
    assert f"Split off the last 2: {order.fate.replace('_', ' ')}" in story
    assert f"Note: - {watched.markup}" in story and "Delay by 20.0 s" in story
    assert tab.cells("platoon")[1] == f"no. {order.platoon}: 1 of 3"
    tab.click("#stories button >> nth=0")
    assert float(tab.view()["t"]) == approx(order.time_s, abs=1)

    footage = watched.pair.runs[1].footage
    join = next(each for each in footage.regroupings if each.kind == "joined")
    name = next(m.vehicle for m in footage.memberships if m[1:3] == (join.platoon, join.time_s))
    tab.go(t=join.time_s, vehicle=name)
    assert f"now of {join.size} vehicles" in tab.text("#stories ol >> nth=0")
    tab.press("/", *"nobody", "Enter")
    assert "is called" in tab.text("#not-found")
    tab.page.fill("#name", "")
    tab.page.locator("#name").blur()


def test_the_vehicle_that_lost_most_is_one_click_away(tab, watched):
    tab.go(t=0)
    tab.click("#loser")
    before, after = (own.trips.set_index("id").travel_time_s for own in watched.reference)
    assert (after - before)[tab.text("#vehicle-name")] == approx((after - before).max())


def test_a_kind_is_picked_out_by_fading_the_others(tab, watched):
    now = at(watched.reference[0], 60).query("200 < position_m < 1000")
    tab.go(t=60, at=300, span=SPAN_M)
    tab.click("#kinds button:has-text('Truck')")
    kind = tab.view()["kind"]
    for vehicle in (now[now["class"] == name].iloc[0] for name in ("truck", "mainline")):
        tab.go(t=60, at=vehicle.position_m, span=SPAN_M, kind=kind)
        colour = shade(SPEED_COLOURS, vehicle.speed_mps / LIMIT_MPS) / 255
        is_drawn = tab.has_colour("#without", colour, *tab.on_road(-2, vehicle.lane), 6, 4)
        assert is_drawn == (vehicle["class"] == "truck")


def test_a_hard_brake_is_marked_where_it_began(tab, watched):
    alarms = watched.pair.runs[0].footage.alarms
    brake, own = next(
        (each, now.loc[each.vehicle])
        for each in alarms
        if each.kind == "hard_brake"
        and each.vehicle in (now := at(watched.reference[0], each.time_s)).index
        if now.position_m[each.vehicle] > 100
    )
    for time_s, is_marked in ((brake.time_s - 0.5, False), (brake.time_s, True)):
        tab.go(t=time_s, at=own.position_m, span=SPAN_M)
        assert tab.has_colour("#without", "#1b1f23", *tab.on_road(0, own.lane), 4, 4) == is_marked


def test_the_map_shows_a_lane_and_a_click_on_a_chart_jumps_there(tab, watched):
    speeds, end_s = watched.pair.speed_map, watched.pair.clock.times_s[-1]
    tab.go(t=0, span=SPAN_M)
    tab.page.select_option("#lane", label="Lane 1")
    gains_mps = speeds.gains_mps[1]
    row, column = np.unravel_index(np.nanargmin(gains_mps[:, :25]), gains_mps[:, :25].shape)
    time_s, position_m = (
        speeds.edges_s[row : row + 2].mean(),
        speeds.edges_m[column : column + 2].mean(),
    )
    place = tab.on_chart("#map-chart", time_s / end_s, position_m / speeds.edges_m[-1])
    tab.click("#map-chart", place)
    expected = shade(GAIN_COLOURS, 0.5 + gains_mps[row, column] / 32)
    assert tab.pixels("#map-chart canvas", *place)[0] == approx(expected, abs=6)
    view = tab.view()
    assert (float(view["t"]), float(view["at"])) == (
        approx(time_s, abs=0.6),
        approx(position_m, abs=10),
    )
    for chart, time_s in (("#queue-chart", 70), ("#saved-chart", 100)):
        tab.click(chart, tab.on_chart(chart, time_s / end_s, 0.5))
        assert tab.text("#clock") == f"{clock_text(time_s)}.0"
        queues_veh = [str(traffic.queue_veh[2 * time_s]) for traffic in watched.pair.states]
        assert [tab.text(f"#queue-{side[1:]}") for side in SIDES] == queues_veh


def test_buttons_and_keys_do_the_same(tab):
    buttons = ["forward", "forward", "back", "zoom-in", "zoom-in", "zoom-out", "downstream"]
    tab.go(t=30, at=600, span=400)
    for name in buttons:
        tab.page.click(f"#{name}")
    clicked = tab.view()
    tab.go(t=30, at=600, span=400)
    tab.press("ArrowRight", "ArrowRight", "ArrowLeft", "+", "+", "-", "d")
    assert tab.view() == clicked == {"t": "30.5", "at": "662.5", "span": "250", "rate": "5"}
    tab.press("Shift+ArrowRight", "a", ">", "l", "n", "f")
    view = tab.view()
    assert (view["t"], view["rate"], view["lane"], view["follow"]) == ("60.5", "10", "-1", "no")
    assert view["vehicle"] == tab.text("#vehicle-name")


def test_it_plays_pauses_scrubs_and_stops_at_the_end(tab, watched):
    end_s = watched.pair.clock.times_s[-1]
    tab.go(t=10)
    tab.press(" ")
    tab.page.wait_for_function("() => +document.getElementById('scrub').value > 11")
    tab.click("#play")
    paused = tab.text("#clock")
    assert float(tab.view()["t"]) % 0.5 == 0 and tab.text("#clock") == paused
    tab.page.fill("#scrub", f"{end_s - 3:g}")
    tab.page.select_option("#rate", "60")
    tab.page.click("#play")
    tab.page.wait_for_function(
        "() => (({ value, max }) => value === max)(document.getElementById('scrub'))"
    )
    tab.page.wait_for_selector("#play[aria-label=Play]")
    assert tab.text("#clock").startswith(clock_text(end_s))


def test_a_drag_pans_the_wheel_zooms_and_the_address_shows_the_same_again(tab):
    tab.go(t=60, at=600, span=SPAN_M)
    box, mouse = tab.page.locator("#with .road").bounding_box(), tab.page.mouse
    mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 30)
    mouse.down()
    mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 30, steps=3)
    mouse.up()
    mouse.wheel(0, 300)
    view = tab.view()
    assert float(view["at"]) == approx(650, abs=1) and float(view["span"]) > SPAN_M
    tab.press("n")
    view, picture = tab.view(), "(canvas) => canvas.toDataURL()"
    tab.go(t=0)
    tab.go(**view)
    seen = tab.page.eval_on_selector("#with .road", picture)
    tab.open(**view)
    assert tab.page.eval_on_selector("#with .road", picture) == seen
    assert tab.text("#vehicle-name") == view["vehicle"]
    tab.go(t="x", span=-5, at="1e99", vehicle="nobody", lane=9, kind="constructor", marks="?")
    assert tab.view().keys() == {"t", "at", "span", "rate"}


def test_a_thinned_page_fits_a_phone_and_takes_a_tap_and_a_pinch(
    browser, watched, monkeypatch, tmp_path
):
    whole = write_replay(watched.subject, watched.pair, tmp_path / "a.html").page
    monkeypatch.setattr(document, "MAX_BYTES", whole.stat().st_size - 1)
    page = browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    phone = Tab(page, write_replay(watched.subject, watched.pair, whole).page)
    vehicle = next(at(watched.reference[1], 61).query("position_m > 300").itertuples())
    phone.go(t=61, at=vehicle.position_m, span=SPAN_M)
    page.tap("#with .road", position=dict(zip("xy", phone.on_road(-2, vehicle.lane), strict=True)))
    page.wait_for_selector("#vehicle")
    assert phone.text("#vehicle-name") == vehicle.Index
    assert "only every 1 s" in phone.text("footer")
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [360, 360]
    fingers, y = (
        page.context.new_cdp_session(page),
        page.locator("#with .road").bounding_box()["y"] + 40,
    )
    for kind, xs in (("touchStart", (140, 220)), ("touchMove", (100, 260)), ("touchEnd", ())):
        points = [{"x": x, "y": y} for x in xs]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert float(phone.view()["span"]) == SPAN_M / 2
    page.close()


def test_the_replay_in_a_report_takes_clicks_and_keys(browser, cli, tmp_path):
    words = ["--set", "demand.duration_s=20", "--controller", "headway", "--seeds", 1]
    assert cli("compare", "smoke", *words, "--report", "--replay", "--out", "out").returncode == 0
    page = browser.new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    inside = page.frame_locator("iframe")
    inside.locator("#name").fill("mainline.0")
    inside.locator("#name").press("Enter")
    assert inside.locator("#vehicle:visible #vehicle-name").inner_text() == "mainline.0"
    page.keyboard.press("Home")
    inside.locator("#clock:text-is('0:00')").wait_for()
    page.close()


def test_a_click_between_two_members_picks_one_and_a_number_finds_the_leader_now(tab, watched):
    now = at(watched.reference[1], 60).query("`class` == 'platoon'").sort_values("position_m")
    members = max((group for _, group in now.groupby("platoon")), key=len).iloc[:2]
    tab.go(t=60, at=members.position_m.mean() - 2.5, span=60)
    tab.click("#with .road", tab.on_road(0, members.lane.iloc[0]))
    assert tab.text("#vehicle-name") in members.index
    number = tab.cells("platoon")[1].partition(":")[0]
    tab.press("Escape", "/", *number, "Enter")
    assert tab.cells("platoon")[1].startswith(f"{number}: 1 of") and tab.view()["t"] == "60"
    assert tab.page.input_value("#name") == ""
    assert "Delay by" in tab.cells("order")[1] and "Delay by" in tab.text(".in-force >> nth=0")


def test_the_incident_and_the_splits_are_one_click_away_and_the_map_reads_out(tab, watched):
    tab.page.set_viewport_size({"width": 1366, "height": 660})
    tab.open(t="1:10")
    assert tab.text("#clock") == "1:10.0"
    boxes = [tab.page.locator(name).bounding_box() for name in ("#with .road", "#map-chart")]
    assert all(box["y"] + box["height"] < 660 for box in boxes)
    tab.page.set_viewport_size({"width": 1280, "height": 1300})
    assert tab.text("#incidents") == "Lane 2 closed at 0.60–0.70 km, from 0:40 to 1:20"
    tab.click("#incidents button")
    assert (tab.view()["t"], tab.view()["at"]) == ("40", "650")
    end_s, slider = watched.pair.clock.times_s[-1], tab.page.locator("#bands").bounding_box()
    band = tab.page.locator("#bands i").bounding_box()
    assert band["width"] / slider["width"] == approx(40 / end_s, abs=0.01)
    tab.click("#regrouping")
    assert f"{tab.text('#vehicle-name')}" in tab.text("#stories") and float(tab.view()["t"]) > 40
    place = tab.on_chart("#map-chart", 62.5 / end_s, 505 / watched.pair.speed_map.edges_m[-1])
    tab.page.hover("#map-chart", position=dict(zip("xy", place, strict=True)))
    assert re.match(r"1:0[123], 0\.5[01] km: [+-]?\d+\.\d m/s", tab.text("#reading"))
    assert "Exit lane" in tab.text("#lane") and "-1" not in tab.text("#lane")


def test_keys_work_after_a_click_on_follow_or_a_list(tab):
    tab.go(t=30, vehicle="mainline.0")
    for control in ("#follow", "#keys summary", "#keys summary"):
        tab.click(control)
        tab.press("ArrowRight")
    tab.page.dispatch_event("#rate", "pointerdown")
    tab.page.focus("#rate")
    tab.press("ArrowRight")
    assert (tab.view()["t"], tab.view()["rate"]) == ("32", "5")


class Nagging(Controller):
    step_interval_s = 1.0

    def on_entry(self, entry):
        return Instruction(5.0)

    def on_step(self, traffic):
        return {p.id: Instruction(speed_mps=20 + traffic.time_s % 2) for p in traffic.platoons}


def test_a_part_shows_who_waits_counts_on_from_before_and_folds_repeated_orders(browser, inline):
    keys = {"demand.duration_s": 150, "demand.mainline_vph": 7000, "platoons.share": 0.1}
    scenario = load_scenario("smoke", keys)
    whole = run(scenario, Nagging, out="run", safety=True)
    trips = pd.read_csv("run/trips.csv").set_index("id")
    waiting = trips.query("`class` != 'platoon' and planned_s + 1 <= 140 < depart_s")
    made = replay(scenario, Nagging, safety=True, from_s=100, out="a.html")
    tab = Tab(browser.new_page(viewport={"width": 1280, "height": 900}), made.page.resolve())
    tab.go(t=140, at=0, span=SPAN_M, vehicle=waiting.index[0], follow="no")
    assert int(tab.text("#waiting-with").split()[0]) >= len(waiting) > 10
    assert tab.cells("place")[1] == "waits to enter"
    assert tab.has_colour("#with", "#6d0a2a", 300, 8, 600, 4)
    tab.press("End")
    counts = (whole.measures[f"safety.{name}"] for name in ("conflicts", "hard_brakes"))
    assert tab.text("#alarms-with").replace(",", "") == " and ".join(map(str, counts))
    leader = trips.query("`class` == 'platoon' and depart_s > 100").index[0]
    tab.go(t=trips.depart_s[leader] + 20, vehicle=leader)
    assert int(re.search(r"Given (\d+) times", tab.text("#stories"))[1]) > 30
    assert tab.page.locator("#stories li:has-text('Drive at')").count() < 4
    tab.page.close()


def test_on_a_phone_a_slanted_scroll_keeps_the_time_and_the_card_leaves_the_roads_in_view(
    browser, laptop
):
    page = browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    phone = Tab(page, laptop[0].path)
    phone.go(t=61)
    page.locator("#map-chart").scroll_into_view_if_needed()
    fingers, box = page.context.new_cdp_session(page), page.locator("#map-chart").bounding_box()
    for step in range(8):
        points = [{"x": 100 + 6 * step, "y": box["y"] + 150 - 7 * step}]
        kind = "touchMove" if step else "touchStart"
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    fingers.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert phone.view()["t"] == "61"
    phone.click("#loser")
    upper, lower, card = (page.locator(n).bounding_box() for n in (*SIDES, "#vehicle-trip"))
    assert upper["y"] > -1 and lower["y"] + lower["height"] < card["y"] < 720
    page.close()


def test_on_a_phone_the_reports_figures_are_redrawn_and_no_figure_breaks(browser, figure, cli):
    assert cli("compare", "smoke", "--seeds", 2, "--report", "--out", "out").returncode == 0
    page = browser.new_page(viewport={"width": 360, "height": 740}, is_mobile=True)
    page.goto(Path("out/report.html").resolve().as_uri())
    # 3.5 inches at 200 dots fill 328 px, so the least type of 7 pt is 9 px high.
    assert page.eval_on_selector_all("img", "all => all.map((i) => i.naturalWidth)") == [700] * 3
    lines = """all => all.map((node) => {
      const range = document.createRange();
      range.selectNodeContents(node);
      return range.getClientRects().length;
    })"""
    assert max(page.eval_on_selector_all("td.number, .amount", lines)) == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.close()
