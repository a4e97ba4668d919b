"""Figures as a paper needs them: its width, readable type, and fonts that publishers take."""

import io
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import matplotlib
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from platoonlab import InputError, load_scenario, open_study, plot_contour_pair, run, sweep
from platoonlab.analysis.kinds.stress.cases import CaseLoad
from platoonlab.analysis.paper import plot_paper_headways
from platoonlab.analysis.presentation.plots.style import drawn
from platoonlab.analysis.presentation.plots.throughput import plot_throughput
from platoonlab.analysis.records import Estimate

RELEASED = Path(__file__).parents[2] / "released"
LONG = "a strategy whose name takes some room"


def stored(kind):
    return open_study(RELEASED / f"format1_{kind}")


def stress_test():
    """Five controllers in six cases, one of them with a long name."""
    study, names = stored("compare"), ["base", "noisy, late sensors", LONG, "a", "b", "c"]
    cases = tuple(CaseLoad(name, {}, False, Estimate(3000), 1, 1) for name in names)
    rows = tuple(
        replace(study.rows[1], strategy=strategy, case=case, finding="gain")
        for strategy in ("headway", "adaptive", "planner", "size", LONG)
        for case in names
    )
    return replace(study, kind="stress", extra={"cases": cases}, rows=rows)


def tuning():
    study, names = stored("sweep"), ("headway_s", "spread", "min_load", "longest_wait_at_entry_s")
    row = replace(study.rows[1], setup=replace(study.rows[1].setup, params=dict.fromkeys(names, 1)))
    return replace(study, kind="optimize", varied=names, rows=(row,) * 3, defaults=row, optimum=row)


def pair(engine, width):
    scenario = load_scenario("smoke", {"demand.duration_s": 60})
    runs = [run(scenario, engine=engine, headway_s=h, record=True) for h in (0, 20)]
    return plot_contour_pair(*runs, scenario, ("none", LONG), figure_width=width)


FIGURES = {
    "curve": lambda width: stored("optimize").plot(figure_width=width),
    "bars": lambda width: stored("compare").plot(figure_width=width),
    "map": lambda width: stored("regimes").plot(figure_width=width),
    "forest": lambda width: stress_test().plot(figure_width=width),
    "tuning": lambda width: tuning().plot(figure_width=width),
    "contours": lambda width: pair("sumo", width),
    "queues": lambda width: pair("fluid", width),
    "throughput": lambda width: plot_throughput(load_scenario("smoke"), width)["size"],
    "headways": lambda width: drawn(
        width, lambda page: plot_paper_headways([stored("optimize")] * 2, page)
    ),
}


def printed_texts(figure, monkeypatch):
    """Each text that is drawn, with its size and the box that it fills."""
    found, draw = {}, Text.draw

    def note(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            found[id(text)] = text.get_text(), text.get_size(), text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", note)
    figure.draw_without_rendering()
    return list(found.values())


@pytest.mark.parametrize(("width", "inches"), [("one-column", 3.5), ("two-column", 7.16)])
@pytest.mark.parametrize("name", FIGURES)
def test_in_print_every_text_is_readable_whole_and_clear_of_the_others(
    name, width, inches, monkeypatch
):
    figure = FIGURES[name](width)
    assert figure.get_figwidth() == inches
    assert not figure.get_suptitle()
    texts = printed_texts(figure, monkeypatch)
    assert {7 <= size <= 8.5 for _, size, _ in texts} == {True}
    page = figure.bbox.padded(1)
    assert [
        text for text, _, box in texts if not (page.contains(*box.p0) and page.contains(*box.p1))
    ] == []
    assert [(a[0], b[0]) for a, b in combinations(texts, 2) if a[2].overlaps(b[2])] == []


def test_a_saved_figure_embeds_truetype_and_leaves_the_users_settings_alone():
    before, pdf = dict(matplotlib.rcParams), io.BytesIO()
    figure = stored("sweep").plot(figure_width="one-column")
    figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    assert dict(matplotlib.rcParams) == before


def test_a_heading_is_on_the_screen_and_in_no_pdf(monkeypatch):
    figure, said, draw = stored("sweep").plot(), [], Text.draw
    monkeypatch.setattr(
        Text, "draw", lambda t, r: draw(t, r) or said.append(t.get_visible() and t.get_text())
    )
    for file_type, is_headed in (("pdf", False), ("png", True)):
        said.clear()
        figure.savefig(io.BytesIO(), format=file_type)
        assert (figure.get_suptitle() in said) == is_headed


def test_a_page_of_pdfpages_is_left_to_matplotlib_which_writes_its_fonts_later():
    def document(save):
        with PdfPages(pdf := io.BytesIO(), metadata={"CreationDate": None}) as pages:
            save(stored("sweep").plot(), pages)
        return pdf.getvalue()

    plain = document(lambda figure, pages: Figure.savefig(figure, pages, format="pdf"))
    assert document(lambda figure, pages: pages.savefig(figure)) == plain


def test_without_a_width_a_figure_is_sized_for_a_screen():
    assert tuple(stored("sweep").plot().get_size_inches()) == (7.5, 4.5)


def test_a_width_that_is_not_known_is_refused_before_any_run(inline):
    with pytest.raises(InputError, match="use one-column or two-column"):
        sweep("smoke", engine="fluid", figure_width=3.5)
    assert not inline


def test_a_study_that_never_finished_has_no_figure():
    with pytest.raises(InputError, match="never finished"):
        replace(stored("sweep"), rows=()).plot()
