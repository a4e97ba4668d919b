"""The user's files that a study used, each in its place in the bundle."""

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from platoonlab.analysis.presentation.commands import renamed, start_of, texts_in
from platoonlab.analysis.records import MEASURING, ControllerFiles, StudyRun
from platoonlab.analysis.storage.controllers import content_digest
from platoonlab.analysis.storage.folder import SCENARIO_FILE
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import is_built_in
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.sumo.inputs import Inputs, redirected
from platoonlab.scenarios.sumo.xml import NETWORK, ROUTES, write_configuration

STUDY = "study"
"""The bundle's folder of results."""
_PATH_START = rb"(?:(?<![\w./-])|(?<=\.\.))"
_AGAIN = "restore it, or repeat the study's command and bundle that"


class Contents:
    """A bundle's files by name, and what the study's names for them become."""

    def __init__(self, study: Study, runs: Iterable[StudyRun]) -> None:
        self._study, self._start = study, start_of(study)
        self.files: dict[str, bytes] = {}
        self.references: dict[str, str] = {}
        self.config = ""
        """The imported road's configuration in the bundle, if there is one."""
        self._moves = {f"{self._start}{os.sep}": ""} if self._start.parents else {}
        self._moves[f"{study.folder.resolve()}{os.sep}{SCENARIO_FILE}"] = f"{STUDY}/{SCENARIO_FILE}"
        self._private = {Path.home(), self._start, study.folder.resolve()}
        self._homes: dict[Path, str] = {}
        """Each controller's folder, and its place in the bundle."""
        runs, self._code = list(runs), dict[str, bytes]()
        used = {run.setup.reference for run in runs} - {MEASURING}
        for reference, source in study.sources.items():
            self._add_controller(reference, source)
        recorded = dict.fromkeys(study.sources, "none")
        for reference in used:
            if not is_built_in(renamed(reference, recorded)):
                raise InputError(
                    f"{study.folder} has no record of the source of {reference}; repeat the study "
                    "with this release, and with that controller in a file"
                )
        self._add_data(runs)
        if inputs := road_of(study.scenario).inputs():
            self._add_road(inputs)
        for name, code in self._code.items():
            text = self.moved(code.decode(errors="surrogateescape"))
            self.add(name, text.encode(errors="surrogateescape"))

    def add(self, name: str, data: bytes) -> None:
        """Put a file in the bundle, unless it would give away a path of this machine."""
        parts = PurePosixPath(name)
        if parts.is_absolute() or ".." in parts.parts or self.files.setdefault(name, data) != data:
            raise InputError(f"a bundle cannot hold a file {name}; rename it, and repeat the study")
        for folder in (folder for folder in self._private if len(folder.parts) > 1):
            if re.search(_PATH_START + re.escape(os.fsencode(f"{folder}{os.sep}")), data):
                raise InputError(
                    f"{name} holds a path under {folder}, which a bundle must not give away; make "
                    "that path relative or remove it, and repeat the study"
                )

    def moved(self, text: str) -> str:
        """The text with each path that the study used as the bundle has it."""
        olds = sorted(self._moves, key=len, reverse=True)
        pattern = rf"(?<![\w./-])({'|'.join(map(re.escape, olds))})"
        return re.sub(pattern, lambda old: self._moves[old[0]], text)

    def _add_controller(self, reference: str, source: ControllerFiles) -> None:
        """A controller within the working folder keeps its place among the files there."""
        main = source.entry.rpartition(":")[0]
        place = source.kept_in or f"controllers/{len(self.references) + 1}"
        home = self._study.folder.resolve() / source.kept_in
        if not source.kept_in:
            home = (self._start / source.paths[main]).resolve().parents[main.count("/")]
            if home.is_relative_to(self._start) and "site-packages" not in home.parts:
                place = home.relative_to(self._start).as_posix()
        self._private.add(home)
        self.references[reference] = PurePosixPath(place, source.entry).as_posix()
        if os.sep in reference:
            self._moves[reference] = self.references[reference]
        for name, digest in source.digests.items():
            path = home / name if source.kept_in else self._start / source.paths.get(name, "")
            data = _read(path, digest) if source.kept_in or name in source.paths else b""
            target = PurePosixPath(place, name).as_posix()
            if name.endswith(".py"):
                self._code[target] = data
            else:
                self.add(target, data)
        self._homes[home] = place

    def _add_data(self, runs: list[StudyRun]) -> None:
        """The files that the controllers opened, and the count files that a row names."""
        digests = {self._found(p): d for run in runs for p, d in run.inputs.items() if d}
        overrides = (item for run in runs for item in run.setup.overrides.items())
        keyed = set(texts_in([value for key, value in overrides if "_counts" in key]))
        digests |= {path: "" for path in map(self._found, keyed) if os.path.isfile(path)}
        named = {
            text: self._found(text)
            for text in {*keyed, *texts_in([r.setup.params for r in runs])}
            if text
        }
        sources = {self._found(p) for s in self._study.sources.values() for p in s.paths.values()}
        for path, digest in digests.items():
            if path in sources:
                continue
            texts = [text for text, place in sorted(named.items()) if path.is_relative_to(place)]
            target = self._place(path, [named[text] for text in texts])
            self._private.add(path.parent)
            for text in texts:
                depth = len(path.relative_to(named[text]).parts)
                if Path(os.path.expanduser(text)).is_absolute() or not path.is_relative_to(
                    self._start
                ):
                    self._moves[text] = PurePosixPath(
                        *target.split("/")[: -depth or None]
                    ).as_posix()
            if not path.is_relative_to(self._start):
                self._moves |= dict.fromkeys(
                    (str(path), os.path.relpath(path, self._start)), target
                )
            self.add(target, _read(path, digest))

    def _place(self, path: Path, named: list[Path]) -> str:
        if path.is_relative_to(self._start):
            return path.relative_to(self._start).as_posix()
        for home, place in self._homes.items():
            if path.is_relative_to(home):
                return PurePosixPath(place, path.relative_to(home).as_posix()).as_posix()
        spellings = map(os.fsencode, (str(path), os.path.relpath(path, self._start)))
        if not (named or any(s in code for s in spellings for code in self._code.values())):
            raise InputError(
                f"a controller reads {path}, and could not find it in a bundle; put that file "
                "beside the controller or give its path as a parameter, and repeat the study"
            )
        root = (named[0] if named else path).parent
        return f"data/{content_digest(os.fsencode(root))[:6]}/{path.relative_to(root).as_posix()}"

    def _add_road(self, inputs: Inputs) -> None:
        """The road as runs read it, so without outputs or the comments of SUMO's tools."""
        self._private |= {Path(path).resolve().parent for path in inputs.states}
        with tempfile.TemporaryDirectory() as scratch:
            options = {**inputs.configuration.options, **inputs.write_road(Path(scratch), NETWORK)}
            files = {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
            for option, listed, ending in (
                ("additional-files", inputs.additional, "add"),
                ("route-files", inputs.routes, "rou"),
            ):
                names = {f"scenario.{n}.{ending}.xml": file.data for n, file in enumerate(listed)}
                files, options = (
                    files | names,
                    options | ({option: ",".join(names)} if names else {}),
                )
            if not inputs.routes:
                files[ROUTES] = b"<routes/>"
            config = write_configuration(Path(scratch), options)
            files[config.name] = config.read_bytes()
        for name, data in files.items():
            root = ElementTree.fromstring(data)
            if name.endswith((".add.xml", ".rou.xml")):
                root[:] = redirected(list(root), "")
            self.add(f"road/{name}", ElementTree.tostring(root, "utf-8", xml_declaration=True))
        self.config = self._moves[inputs.config] = f"road/{config.name}"

    def _found(self, text: str) -> Path:
        return Path(os.path.realpath(self._start / os.path.expanduser(text.replace("\0", ""))))


def _read(path: Path, digest: str) -> bytes:
    """A file's content, which must be what the study's runs had."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}, which the study used: {error.strerror}; {_AGAIN}"
        ) from None
    if digest and content_digest(data) != digest:
        raise InputError(f"{path} has changed since the study; {_AGAIN}")
    return data
