"""What `layouts.toml` says: the meaning of a column's name, and the publishers' layouts."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

_DATA = tomllib.loads((resources.files(__package__) / "layouts.toml").read_text(encoding="utf-8"))
WORDS = {
    kind: re.compile(rf"(?<![a-z])(?:{'|'.join(words.split()).replace('~', ' ')})(?![a-z])")
    for kind, words in _DATA["words"].items()
}
"""For each kind of meaning, such as "flow" or "lane", the words that state it."""

_PER_PERIOD = re.compile(
    r"(?:\w* ?/ ?|(?:\w+ )?\b(?:per|pro|par|por) |\b(?:vehs?|kfz) )(?P<number>\d*)[ -]?"
    r"(?:(?P<h>h|hrs?|hours?|std|stunde|heure|hora|u|uur|ч)|(?P<min>min\w*)|(?P<s>s|sec\w*)"
    r"|(?P<day>d|day))\b"
)


@dataclass(frozen=True)
class PublisherLayout:
    """A publisher's layout. `layouts.toml` explains the fields."""

    marks: Sequence[str] = ()
    meanings: dict[str, str] = field(default_factory=dict)
    flow: Sequence[str] = ()
    options: dict[str, str] = field(default_factory=dict)
    first_row: str = ""
    header: Sequence[str] = ()
    flag_prefix: str = ""
    flags: Sequence[str] = ()


_LAYOUTS = [PublisherLayout(**keys) for keys in _DATA["layout"]]


def find_layout(names: Sequence[str]) -> PublisherLayout:
    """The publisher's layout that has columns of these names, or else one that says nothing."""
    fitting = (layout for layout in _LAYOUTS if all(named(names, mark) for mark in layout.marks))
    return next(fitting, PublisherLayout())


def omitted_header(first_row: Sequence[str]) -> list[str]:
    """The names of the columns of a file without a header, if its publisher is known."""
    for layout in _LAYOUTS:
        if layout.first_row and re.match(layout.first_row, ",".join(first_row)):
            return list(layout.header)
    return []


def named(names: Sequence[str], pattern: str) -> list[int]:
    """The columns whose names, reduced to letters and digits, match a pattern of a layout."""
    return [i for i, name in enumerate(names) if re.fullmatch(pattern, letters_and_digits(name))]


def letters_and_digits(name: str) -> str:
    """A column's name as a layout spells it: `KFZ_R1` becomes `kfzr1`."""
    return re.sub(r"[\W_]", "", folded(name))


def folded(text: str) -> str:
    """Text in lower case, without accents, and with single spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().split())


def meaning_of(name: str) -> str:
    """A name in words: `Lane1_FlowRate` becomes `lane1 flow rate`. A unit of - is none."""
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|[_()\[\]]", " ", name)).removesuffix(" -")
    # A row of units may repeat the unit that is in the name.
    return re.sub(r"\b([a-z]+) \1$", r"\1", words)


def says(meaning: str, *kinds: str) -> bool:
    """Whether a column's meaning has a word of any of these kinds."""
    return any(WORDS[kind].search(meaning) for kind in kinds)


def without(meaning: str, *kinds: str) -> str:
    """What is left of a column's meaning without the words of these kinds."""
    for kind in kinds:
        meaning = WORDS[kind].sub("", meaning)
    return " ".join(meaning.split())


def without_unit(meaning: str) -> str:
    """What a column's meaning says apart from its unit: `ramp veh/h` becomes `ramp`."""
    return without(_PER_PERIOD.sub("", meaning), "vehicle_unit").strip(" ,")


def period_s(meaning: str) -> int | None:
    """The time that a unit refers to: 3600 for veh/h, and 300 for Veh/5 Minutes."""
    if unit := _PER_PERIOD.search(meaning):
        seconds = 3600 if unit["h"] else 60 if unit["min"] else 1 if unit["s"] else 86_400
        return int(unit["number"][:6] or 1) * seconds or None
    return 3600 if says(meaning, "hourly") else None
