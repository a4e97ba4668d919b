"""`bundle`: a study's results and all that they rest on, with the script that repeats them."""

import io
import json
import os
import shlex
import tempfile
import tomllib
import zipfile
from contextlib import closing
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomli_w

from platoonlab.analysis.bundle.contents import STUDY, Contents
from platoonlab.analysis.presentation.commands import renamed, with_references
from platoonlab.analysis.presentation.publishing import publish
from platoonlab.analysis.records import Setup, StudyRun
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.folder import MANIFEST, RESULTS, SCENARIO_FILE, open_study
from platoonlab.analysis.storage.store import JOURNAL, Journal, read_runs
from platoonlab.analysis.storage.versions import versions
from platoonlab.analysis.study import Study
from platoonlab.scenarios.errors import InputError, warn
from platoonlab.scenarios.sumo.inputs import files_held

_PACKAGES = {"numpy": "numpy", "sumo": "eclipse-sumo", "libsumo": "libsumo", "optuna": "optuna"}
_SCRIPT = """\
#!/bin/sh
# Makes every run of the study in study/ again, and says whether its tables come out the same.
# It executes the controllers in this bundle, so read them first. It needs platoonlab {version}
# and the packages of requirements.txt. Further options, such as --jobs 4, go to the study.
set -eu
cd "$(dirname "$0")"
if ! command -v platoonlab >/dev/null; then
  platoonlab() {{ python3 -P -m platoonlab "$@"; }}
fi
out=$(mktemp -d repeated-XXXXXX)
# A study with invalid runs ends with status 1, and still has its tables.
{command} --rerun --out "$out" "$@" || [ $? -eq 1 ]
platoonlab diff study "$out"
"""


@files_held()
def bundle(folder: str | os.PathLike[str], *, out: str | os.PathLike[str]) -> Path:
    """Write one ZIP file that repeats a study's folder anywhere, and give its path.

    It has the results, the scenario, the road's files, the controllers' source and the files that
    they read, the versions and `repeat.sh`. Nothing that the folder names is executed.
    """
    target, study = Path(out), open_study(folder)
    if target.suffix.lower() != ".zip" or os.path.isdir(target):
        raise InputError(f"--out {target} is not valid: name a file that ends in .zip")
    if not study.rows:
        raise InputError(f"the study in {study.folder} never finished; repeat its command")
    if any(study.versions.get(name) != version for name, version in versions(study.engine).items()):
        warn(f"{study.folder} is from other versions, so repeat.sh may give another table here")
    runs = _used_runs(study)
    contents = Contents(study, runs)
    with tempfile.TemporaryDirectory() as scratch:
        packed = _write_study(study, runs, contents, Path(scratch, STUDY))
        for path in sorted(packed.folder.iterdir()):
            contents.add(f"{STUDY}/{path.name}", path.read_bytes())
    pins = (f"{_PACKAGES[name]}=={v}\n" for name, v in study.versions.items() if name in _PACKAGES)
    contents.add("requirements.txt", "".join(pins).encode())
    contents.add("versions.json", json.dumps(study.versions, indent=1).encode())
    contents.add("repeat.sh", _script(packed).encode())
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; give another --out") from None
    write_file(target, _zipped(contents.files))
    return target


def _used_runs(study: Study) -> list[StudyRun]:
    """The journal's runs that the tables rest on. It may hold many from earlier commands."""
    latest = {(run.setup.key, run.seed): run for run in read_runs(study.folder / JOURNAL)}
    used = {}
    # A stored run may have its controller under an older name, and a watch needs none.
    for run in study.runs:
        used[run.setup.key, run.seed] = replace(latest[run.setup.key, run.seed], setup=run.setup)
        for key in filter(latest.get, ((watch, run.seed) for watch in run.setup.watches)):
            used[key] = replace(latest[key], setup=replace(latest[key].setup, reference="none"))
    return list(used.values())


def _write_study(study: Study, runs: list[StudyRun], contents: Contents, folder: Path) -> Study:
    """Write the study's records with the bundle's paths, and its tables and figure from those."""

    def moved(node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {contents.moved(name): moved(item, name) for name, item in node.items()}
        if isinstance(node, list | tuple):
            return [moved(item) for item in node]
        if key == "command":
            words = with_references(shlex.split(node), contents.references)
            return shlex.join(map(contents.moved, words))
        if key == "reference":
            return renamed(node, contents.references)
        return contents.moved(node) if isinstance(node, str) else node

    folder.mkdir()
    tables = moved(tomllib.loads(study.scenario_toml))
    changes = {"started_in": "..", "scenario_toml": tomli_w.dumps(tables), "sources": {}}
    for name in (MANIFEST, RESULTS):
        record = json.loads((study.folder / name).read_bytes())
        record = moved(record) | {key: value for key, value in changes.items() if key in record}
        write_file(folder / name, json.dumps(record, indent=1))
    if contents.config:
        tables["network"]["config"] = f"../{contents.config}"
    write_file(folder / SCENARIO_FILE, tomli_w.dumps(tables))
    with closing(Journal(folder / JOURNAL)) as journal:
        for run in runs:
            setup = Setup(**moved(asdict(run.setup)))
            journal.append(replace(run, setup=setup, inputs=moved(dict(run.inputs))))
    words = shlex.split(study.command)
    for option, name in pairwise(words):
        if option in study.presenter.file_options:
            text = (study.folder / Path(name).name).read_text("utf-8")
            write_file(folder / Path(name).name, contents.moved(text))
    return publish(open_study(folder), {}, report=False, replay=False, progress=False)


def _script(study: Study) -> str:
    """A folder decides the study's options, but not which program they go to."""
    _, kind, _, *words = shlex.split(study.command)
    for index in range(1, len(words)):
        if words[index - 1] in study.presenter.file_options:
            words[index] = f"{STUDY}/{words[index]}"
    command = shlex.join(["platoonlab", kind, f"{STUDY}/{SCENARIO_FILE}", *words])
    return _SCRIPT.format(command=command, version=" ".join(study.versions["platoonlab"].split()))


def _zipped(files: dict[str, bytes]) -> bytes:
    """The files without their dates, so that one study always gives the same archive."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in sorted(files.items()):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name == "repeat.sh" else 0o100644) << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
