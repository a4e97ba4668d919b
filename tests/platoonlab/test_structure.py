"""Who may know what."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def files_with(pattern, *folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    found = (path for path in paths if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(ROOT).as_posix() for path in found}


def test_nothing_after_loading_asks_whether_the_road_is_imported():
    asking = files_with(
        r"\b(scenario|given|source|self)\.network\b", "harness", "controllers", "analysis"
    )
    # That is the picture of the command `network`, which has no other kind of road.
    assert asking == {"analysis/network/figure.py"}


def test_no_vehicles_name_is_parsed():
    assert not files_with(
        r'(name|vehicle)\.(startswith\("platoon|endswith\("\.0|split\("\.)',
        "harness/sumo",
        "analysis",
    )
