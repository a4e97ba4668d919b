"""What a study's folder records of the source of its user's controllers."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from platoonlab.analysis.records import ControllerFiles
from platoonlab.analysis.storage.files import write_file, writing
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.reading.network import relative_path


def content_digest(data: bytes) -> str:
    """The digest by which the store knows a file."""
    return hashlib.sha256(data).hexdigest()[:16]


def record_sources(folder: Path, specs: Iterable[ControllerSpec]) -> dict[str, ControllerFiles]:
    """By reference, each controller's files. Only an excerpt is copied into the folder."""
    records = {}
    parts = {part.reference: part for spec in specs for part in spec.parts or [spec]}
    for reference, part in parts.items():
        if (source := part.source_files()) is None:
            continue
        kept_in = f"controllers/{part.name}-{part.fingerprint[:8]}" if part.excerpt else ""
        for name, (_, data) in source.files.items() if kept_in else ():
            with writing(path := folder / kept_in / name):
                path.parent.mkdir(parents=True, exist_ok=True)
            write_file(path, data)
        files = source.files.items()
        records[reference] = ControllerFiles(
            entry=source.entry,
            digests={name: content_digest(data) for name, (_, data) in files},
            paths={name: relative_path(path, Path.cwd()) for name, (path, _) in files if path},
            kept_in=kept_in,
            is_object=part.is_object,
        )
    return records
