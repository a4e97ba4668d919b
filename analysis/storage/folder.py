"""A study's folder: its manifest, its lock, its findings, and opening it again."""

import contextlib
import errno
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import BeforeValidator, TypeAdapter

from platoonlab.analysis.quantities import POOLED
from platoonlab.analysis.records import (
    MEASURING,
    ControllerFiles,
    Findings,
    MissingRun,
    Setup,
    StudyRun,
)
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.store import JOURNAL, RunStore, flattened, read_runs
from platoonlab.analysis.storage.versions import digest, machine
from platoonlab.analysis.study import Study
from platoonlab.harness.output.result import TRIP
from platoonlab.scenarios.errors import InputError, warn
from platoonlab.scenarios.scenario import Scenario

FORMAT = 1
_RESULTS_FORMAT = 2
"""The format of `results.json` alone. In format 1 a row had a key for each of its figures."""
MANIFEST = "manifest.json"
SCENARIO_FILE = "scenario.toml"
RESULTS = "results.json"

_Record = TypeVar("_Record")
_LOCK = ".lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_WRITTEN = (SCENARIO_FILE, JOURNAL, RESULTS, "runs.csv", "table.csv", "table.md", "sweep.png")
_REMEDY = "give another --out, or leave --out off to get a folder of its own"


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What made a folder. All fields above `backend` must match for a study to resume in it."""

    format: int = FORMAT
    kind: str
    engine: str
    actuation: str
    subject: Mapping[str, Any] = field(default_factory=dict)
    """What else defines this kind of study, such as a sweep's controller and varied key."""
    versions: Mapping[str, str]
    scenario_toml: str
    backend: str = "libsumo"
    name: str
    seeds: tuple[int, ...]
    command: str
    started_in: str = ""

    def identity(self) -> dict[str, object]:
        """What must match, by the name that a message gives it."""
        tables = tomllib.loads(self.scenario_toml)
        # A copy of a scenario file under another name is the same scenario.
        tables.pop("name", None)
        # A network is known by the contents of its files, wherever they lie.
        if isinstance(tables.get("network"), dict):
            tables["network"].pop("config", None)
        # Whose the model's values are changes no run.
        if isinstance(tables.get("model"), dict):
            tables["model"].pop("fixed", None)
        binding = [name for name in self.versions if name not in machine()]
        return {
            "the folder format": self.format,
            "the command": self.kind,
            "the engine": self.engine,
            "the actuation": self.actuation,
            **{f"the {name}": value for name, value in self.subject.items()},
            **{f"the {name.replace('_', ' ')} version": self.versions[name] for name in binding},
            **{f"the scenario's {key}": value for key, value in flattened(tables)},
        }

    def differences(self, stored: "Manifest") -> list[str]:
        """In words, what keeps this study out of the folder that `stored` describes."""
        here, there = self.identity(), stored.identity()
        # An older folder lacks the keys that were added since, and a default changes no result.
        there = {name: here[name] for name in self._at_defaults() if name in here} | there
        return [
            f"{name} is {_brief(there.get(name))} there and {_brief(here.get(name))} here"
            for name in {**here, **there}
            if here.get(name) != there.get(name)
        ]

    def _at_defaults(self) -> set[str]:
        """The names, as in `identity`, of the scenario's keys that have their default."""
        tables = tomllib.loads(self.scenario_toml)
        chosen = Scenario.model_validate(tables).model_dump(exclude_defaults=True)
        usual = dict(flattened(tables)).keys() - dict(flattened(chosen)).keys()
        return {f"the scenario's {key}" for key in usual}


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None if it has none."""
    manifest = read_record(folder / MANIFEST, Manifest)
    try:
        if manifest:
            manifest.identity()
    except tomllib.TOMLDecodeError:
        raise _damaged(folder / MANIFEST) from None
    return manifest


def read_record(path: Path, kind: type[_Record], newest: int = FORMAT) -> _Record | None:
    """A JSON file of a format up to `newest`, as a checked record. Unknown keys are skipped."""
    try:
        data = json.loads(path.read_bytes())
        if data.get("format", FORMAT) > newest:
            raise InputError(
                f"{path.parent} has format {data['format']}, and this platoonlab reads up to "
                f"{newest}; upgrade platoonlab"
            )
        return TypeAdapter(kind).validate_python(data)
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a study's folder") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or not platoonlab's; restore it, or use another folder")


def _brief(value: object) -> str:
    text = "absent" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def default_folder(manifest: Manifest, fingerprints: Sequence[str]) -> Path:
    """`results/<name>-<hash>`, where the hash covers all that must match, and the controllers."""
    sources = sorted(set(fingerprints))
    name = re.sub(r"[^\w.-]+", "-", manifest.name).strip(".-")[:40] or "scenario"
    return Path("results", f"{name}-{digest([manifest.identity(), sources], 8)}")


@contextlib.contextmanager
def claim(folder: Path, manifest: Manifest, *, reuse: bool) -> Iterator[RunStore]:
    """Lock the folder, record the study in it, and give its store of runs.

    The lock is the operating system's, so it ends with the process however that dies.
    """
    _check(folder, manifest)
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    lock = FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another study is writing to {folder}; wait for it to end, or give another --out"
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}; give another --out"
            ) from None
        warn(
            f"{folder} is on a file system without locks; let no other study write to it meanwhile"
        )
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(lock.release)
        _check(folder, manifest)
        write_file(folder / MANIFEST, json.dumps(asdict(manifest), indent=1))
        write_file(folder / SCENARIO_FILE, manifest.scenario_toml)
        store = cleanup.enter_context(contextlib.closing(RunStore(folder, reuse)))
        try:
            yield store
        except InputError:
            # A controller that refuses the scenario does so when its first run starts, and by
            # then some of the baseline's may have ended.
            setups = (run.setup for run in read_runs(folder / JOURNAL))
            if made and all(setup.reference == "none" or setup.is_watch for setup in setups):
                _remove(folder, made)
            raise
        finally:
            if folder.exists():
                store.share()


def _check(folder: Path, manifest: Manifest) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give another --out")
    if (stored := read_manifest(folder)) is None:
        if taken := [name for name in _WRITTEN if os.path.lexists(folder / name)]:
            raise InputError(f"{folder} is no study's folder but holds a {taken[0]}; {_REMEDY}")
    elif differences := manifest.differences(stored):
        more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
        raise InputError(
            f"{folder} holds another study: {'; '.join(differences[:5])}{more}. "
            f"It is left as it is; {_REMEDY}"
        )


def _remove(folder: Path, made: Sequence[Path]) -> None:
    with contextlib.suppress(OSError):
        for name in (MANIFEST, SCENARIO_FILE, JOURNAL, _LOCK):
            (folder / name).unlink(missing_ok=True)
        for path in made:
            path.rmdir()


def _upgraded(node: Any) -> Any:
    """Stored findings, or any part of them, in the present format."""
    if isinstance(node, list):
        return list(map(_upgraded, node))
    if not isinstance(node, dict):
        return node
    if "baseline_key" in node and "gain_s" in node:
        return _with_extra(_with_measures(node), "capacity")
    node = _with_extra(node, "cases", "averages") if "verdict" in node else node
    return {key: _upgraded(value) for key, value in node.items()}


def _with_measures(row: dict[str, Any]) -> dict[str, Any]:
    """A row of format 1, whose figures had keys of their own, with `levels` and `measures`."""
    means = {name: row.get(name) for name in ("vht", "off_ramp_blocked_s", *POOLED)}
    means |= {f"{kind}_time_s": s for kind, s in row.get("class_times_s", {}).items()}
    measures = {}
    if row["gain_s"] is not None:
        gain = {"mean": row["gain_s"], "low": row["gain_low_s"], "high": row["gain_high_s"]}
        measures[TRIP] = {"mean": row[TRIP], "baseline": row["baseline_time_s"], "gain": gain}
    for kind, gain in row.get("class_gains_s", {}).items():
        time_s = means[name := f"{kind}_time_s"]
        measures[name] = {"mean": time_s, "baseline": time_s + gain["mean"], "gain": gain}
    levels = {name: {"mean": mean} for name, mean in means.items() if mean is not None}
    if row.get("level"):
        levels[row["objective"]] = row["level"]
    return row | {"levels": levels, "measures": measures | row.get("measures", {})}


def _with_extra(node: dict[str, Any], *names: str) -> dict[str, Any]:
    """Format 1 had a key for each record that only one kind of study fills."""
    if not node.get(names[0]):
        return node
    return node | {"extra": {name: node[name] for name in names if name in node}}


@dataclass(frozen=True, kw_only=True)
class Results:
    """`results.json` comes after the last run, and outlasts an unfinished attempt to add seeds."""

    format: int = _RESULTS_FORMAT
    findings: Annotated[Findings, BeforeValidator(_upgraded)]
    command: str
    seeds: tuple[int, ...]
    fresh_seeds: tuple[int, ...] = ()
    missing: tuple[MissingRun, ...] = ()
    runs: tuple[tuple[Setup, tuple[int, ...]], ...]
    """The runs that the findings rest on, in the order of `runs.csv`."""
    sources: Mapping[str, ControllerFiles] = field(default_factory=dict)


def write_results(folder: Path, results: Results) -> None:
    """Store the findings."""
    write_file(folder / RESULTS, json.dumps(asdict(results), indent=1))


def edited(folder: Path, setups: Sequence[Setup], sources: Iterable[ControllerFiles]) -> list[str]:
    """The controllers whose rows in the folder are from other code than these setups'.

    A class and the file that holds it have different fingerprints, but are the same code.
    """
    with contextlib.suppress(InputError):
        if results := read_record(folder / RESULTS, Results, _RESULTS_FORMAT):
            codes = [(new.code, not new.is_object) for new in sources]
            kept = [r for r, old in results.sources.items() if (old.code, old.is_object) in codes]
            earlier = (setup for setup, _ in results.runs)
            before = {
                (s.controller, s.fingerprint)
                for s in earlier
                if not any(r in s.reference for r in kept)
            }
            now = {(setup.controller, setup.fingerprint) for setup in setups}
            return sorted({name for name, _ in now - before} & {name for name, _ in before - now})
    return []


def assemble(
    folder: Path, manifest: Manifest, results: Results, journal: Iterable[StudyRun]
) -> Study:
    """The study that a folder's three records describe."""
    runs = {(run.setup.key, run.seed): run for run in journal}
    findings: dict[str, Any] = {f.name: getattr(results.findings, f.name) for f in fields(Findings)}
    used = tuple(
        replace(runs[setup.key, seed], setup=setup).watched(runs.get)
        for setup, seeds in results.runs
        for seed in seeds
        if (setup.key, seed) in runs
    )
    # A cluster's workers, or whoever made the stored runs, may differ from the manifest's writer.
    made_on = sorted({item for run in used for item in run.machine.items()})
    machines = {name: "; ".join(v for n, v in made_on if n == name) for name, _ in made_on}
    return Study(
        **findings,
        kind=manifest.kind,
        name=manifest.name,
        scenario_toml=manifest.scenario_toml,
        engine=manifest.engine,
        actuation=manifest.actuation,
        backend=manifest.backend,
        seeds=results.seeds,
        fresh_seeds=results.fresh_seeds,
        versions={**manifest.versions, **machines},
        command=results.command,
        started_in=manifest.started_in,
        sources=results.sources,
        missing=results.missing,
        runs=used,
        folder=folder,
    ).typed()


def open_study(folder: str | os.PathLike[str]) -> Study:
    """Read a study's folder, whichever version wrote it. Nothing in it is executed or changed.

    A study that never finished has its runs but no rows, and its verdict says so.
    """
    path = Path(folder)
    if (manifest := read_manifest(path)) is None:
        raise InputError(
            f"{path} has no {MANIFEST}; name the folder that a study, such as a sweep, wrote"
        )
    runs = read_runs(path / JOURNAL)
    if results := read_record(path / RESULTS, Results, _RESULTS_FORMAT):
        asked = {(setup.key, seed) for setup, seeds in results.runs for seed in seeds}
        asked -= {(run.setup.key, run.seed) for run in results.missing}
        if lost := len(asked - {(run.setup.key, run.seed) for run in runs}):
            warn(
                f"{path / JOURNAL} lacks {lost} of the runs that the study's tables rest on; "
                "repeat the study's command to make them again"
            )
        return assemble(path, manifest, results, runs)
    reported = (
        run
        for run in runs
        if run.setup.reference != MEASURING and not (run.setup.is_watch or run.setup.is_nudge)
    )
    latest = {(run.setup.key, run.seed): run.setup for run in reported}
    verdict = f"This study stopped after {len(latest)} runs; repeat its command to finish it."
    unfinished = Results(
        findings=Findings(verdict=verdict),
        command=manifest.command,
        seeds=manifest.seeds,
        runs=tuple((latest[key], (key[1],)) for key in sorted(latest)),
    )
    return assemble(path, manifest, unfinished, runs)
