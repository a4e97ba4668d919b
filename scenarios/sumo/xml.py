"""Reading and writing SUMO's XML files."""

import html
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO
from xml.etree import ElementTree


def element(
    tag: str, attributes: Mapping[str, object], children: Iterable[ElementTree.Element] = ()
) -> ElementTree.Element:
    """An element whose attribute values are turned into text."""
    made = ElementTree.Element(tag, {key: _text(value) for key, value in attributes.items()})
    made.extend(children)
    return made


def _text(value: object) -> str:
    if isinstance(value, float) and 0 < abs(value) < 1e-300:
        return "0"  # SUMO fails without a word on a number so small.
    return str(value).lower() if isinstance(value, bool) else str(value)


def write_xml(path: Path, tag: str, children: Iterable[ElementTree.Element | str]) -> None:
    """Write a file whose root `tag` holds the children, one at a time. Text is taken as XML."""
    with path.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<{tag}>\n')
        for child in children:
            file.write(f"  {child if isinstance(child, str) else as_text(child)}\n")
        file.write(f"</{tag}>\n")


def as_text(node: ElementTree.Element) -> str:
    """An element as XML."""
    return ElementTree.tostring(node, encoding="unicode").strip()


def attribute_text(attributes: Mapping[str, str]) -> str:
    """Attributes as they follow a tag's name. For many vehicles this is quicker than elements."""
    return "".join(f' {name}="{html.escape(value)}"' for name, value in attributes.items())


def records(source: Path | IO[bytes], *tags: str) -> Iterator[ElementTree.Element]:
    """The root's children, or those with these tags. Only one is in memory at a time."""
    above: list[ElementTree.Element] = []
    for event, node in ElementTree.iterparse(source, ("start", "end")):
        if event == "start":
            above.append(node)
        elif above.pop() is node and len(above) == 1:
            above[0].remove(node)
            if not tags or node.tag in tags:
                yield node
