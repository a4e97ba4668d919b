"""The replay in Firefox, which Mozilla's own Marionette drives."""

import shutil

import numpy as np
import pytest
from matplotlib.colors import LinearSegmentedColormap

from platoonlab.analysis.presentation.plots.style import SPEED_COLOURS
from platoonlab.analysis.presentation.replay.export import write_replay

pytestmark = pytest.mark.extras

SPAN_M, ROW_PX, TOP_PX, TOP_LANE = 200, 18, 16, 2
SETTLE = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
PIXELS = """const [canvas, x, y] = arguments;
  return [...canvas.getContext("2d").getImageData(x - 6, y - 3, 12, 4).data];"""


class Reader:
    """One window. Elements go by their CSS selectors."""

    def __init__(self, driver, replay):
        self.driver, self.replay = driver, replay

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def text(self, selector):
        self.driver.execute_async_script(SETTLE)
        return self.find(selector).text

    def until(self, condition):
        from marionette_driver import Wait

        Wait(self.driver, timeout=60).until(lambda _: condition())

    def open(self, view):
        self.driver.navigate("about:blank")
        self.driver.navigate(f"{self.replay.page.as_uri()}#{view}")
        self.until(lambda: self.text("#queue-with"))

    def press(self, *keys):
        self.driver.actions.sequence("key", "keys").send_keys("".join(keys)).perform()


@pytest.fixture(scope="module")
def firefox(watched, tmp_path_factory):
    from marionette_driver.marionette import Marionette

    program, folder = (
        shutil.which("firefox-esr") or shutil.which("firefox"),
        tmp_path_factory.mktemp("firefox"),
    )
    assert program, "these tests need Firefox on the PATH"
    replay = write_replay(watched.subject, watched.pair, folder / "a.html")
    log = str(folder / "firefox.log")
    driver = Marionette(bin=program, port=0, headless=True, workspace=str(folder), gecko_log=log)
    driver.start_session()
    driver.set_window_rect(width=1366, height=900)
    yield Reader(driver, replay)
    driver.quit(clean=True, in_app=False)
    driver.cleanup()


def test_it_draws_each_vehicle_in_its_place_and_colour_and_a_click_finds_one(firefox, watched):
    firefox.open(f"t=1:00&at=500&span={SPAN_M}")
    now = watched.reference[1].trajectories.query("time_s == 60 and abs(position_m - 500) < 90")
    canvas, colours = (
        firefox.find("#with .road"),
        LinearSegmentedColormap.from_list("", SPEED_COLOURS),
    )
    box = canvas.rect
    assert len(now) > 5
    for vehicle in now.itertuples():
        x = round(box["width"] * (0.5 + (vehicle.position_m - 502.5) / SPAN_M))
        y = round(TOP_PX + ROW_PX * (TOP_LANE - vehicle.lane + 0.5))
        drawn = np.reshape(firefox.driver.execute_script(PIXELS, [canvas, x, y]), (-1, 4))[:, :3]
        expected = 255 * np.array(colours(vehicle.speed_mps / watched.pair.top_speed_mps)[:3])
        assert abs(drawn - expected).max(axis=1).min() < 8
    mouse = firefox.driver.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(round(box["x"] + x), round(box["y"] + y)).click().perform()
    assert firefox.text("#vehicle-name") == vehicle.id


def test_space_plays_after_a_click_on_follow_and_the_end_shows_the_gain(firefox):
    from marionette_driver.keys import Keys

    firefox.open("t=10&vehicle=mainline.0")
    firefox.find("#follow").click()
    firefox.press(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    assert firefox.text("#clock") == "0:11.0"
    firefox.press(" ")
    firefox.until(lambda: firefox.text("#clock") > "0:12")
    assert not firefox.find("#follow").get_property("checked")
    firefox.press(" ", Keys.END)
    assert firefox.text("#saved") == firefox.text("#gain")


def test_it_plays_in_the_frame_of_a_notebook(firefox):
    page = firefox.replay.page.with_name("notebook.html")
    page.write_text('<meta charset="utf-8">' + firefox.replay._repr_html_(), "utf-8")
    firefox.driver.navigate(page.as_uri())
    firefox.driver.switch_to_frame(firefox.find("iframe"))
    firefox.until(lambda: firefox.text("#queue-with"))
    firefox.find("#loser").click()
    assert "With control it loses" in firefox.text("#vehicle-kind")
    firefox.driver.switch_to_frame()
