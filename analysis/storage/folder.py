"""Taking an output folder for writing: one study at a time, and only the study that made it."""

import contextlib
import errno
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.journal import JOURNAL, read_runs
from platoonlab.analysis.storage.manifest import MANIFEST, Manifest, read_manifest
from platoonlab.analysis.storage.store import RunStore
from platoonlab.analysis.storage.versions import digest
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.warning import warn

SCENARIO_FILE = "scenario.toml"
RESULTS = "results.json"

_LOCK = ".lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_WRITTEN = (SCENARIO_FILE, JOURNAL, RESULTS, "runs.csv", "table.csv", "table.md", "sweep.png")
_REMEDY = "give another --out, or leave --out off to get a folder of its own"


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
            if made and all(each.reference == "none" or each.is_watch for each in setups):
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
