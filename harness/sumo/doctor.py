"""Checks of the installation, each with its remedy, and the system packages that SUMO needs."""

import contextlib
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from platoonlab.harness.engines import BACKENDS
from platoonlab.harness.sumo.session import check_display
from platoonlab.scenarios.errors import InputError, RunError
from platoonlab.scenarios.sumo.binaries import DOCTOR, binary, sumo_home

_WHEELS = ("eclipse-sumo", "libsumo", "sumolib", "traci")
_LIMIT_S = 120
_SIMULATION = """
import sys
from platoonlab import run
from platoonlab.scenarios.reading.loading import load_scenario

scenario = load_scenario("smoke", {"demand.duration_s": 60})
result = run(scenario, headway_s=10, backend=sys.argv[1])
sys.exit("; ".join(result.problems) or print(f"all {result.arrived} vehicles arrived"))
"""
_PROGRAMS = ("sumo", "netconvert", "sumo-gui")

_INSTALL = {
    "apt-get": ("install", "-y", "--no-install-recommends"),
    "dnf": ("install", "-y"),
    "pacman": ("-S", "--needed", "--noconfirm"),
}
# A library or a program, and its package for each of the managers above.
_PACKAGES = {
    "libGL.so.1": ("libgl1", "libglvnd-glx", "libglvnd"),
    "libX11.so.6": ("libx11-6", "libX11", "libx11"),
    "libXext.so.6": ("libxext6", "libXext", "libxext"),
    "libXrender.so.1": ("libxrender1", "libXrender", "libxrender"),
    "libxcb.so.1": ("libxcb1", "libxcb", "libxcb"),
    "libatomic.so.1": ("libatomic1", "libatomic", "gcc-libs"),
    "libexpat.so.1": ("libexpat1", "expat", "expat"),
    "libstdc++.so.6": ("libstdc++6", "libstdc++", "gcc-libs"),
    "libz.so.1": ("zlib1g", "zlib", "zlib"),
    "chromium": ("chromium", "chromium", "chromium"),
    "firefox-esr": ("firefox-esr", "firefox", "firefox"),
    "Xvfb": ("xvfb", "xorg-x11-server-Xvfb", "xorg-server-xvfb"),
    "xauth": ("xauth", "xorg-x11-xauth", "xorg-xauth"),
}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. A note is worth knowing, and stops no simulation."""

    check: str
    status: Literal["ok", "note", "failed"]
    detail: str
    remedy: str | None = None


def diagnose() -> list[Finding]:
    """Check SUMO's wheels, libraries and environment, and run a tiny simulation on each backend."""
    findings = [_wheels()]
    if findings[0].status == "ok":
        findings += [_modules(), _libraries()]
    # Running SUMO on a broken base would only repeat the failure in obscurer words.
    if all(finding.status != "failed" for finding in findings):
        findings += [_simulation(backend) for backend in BACKENDS]
    return [*findings, _sumo_home(), _display()]


def _wheels() -> Finding:
    wrong = []
    for wheel, wanted in _pins().items():
        try:
            if (installed := metadata.version(wheel)) != wanted:
                wrong.append(f"{wheel} is {installed}, not {wanted}")
        except metadata.PackageNotFoundError:
            wrong.append(f"{wheel} is not installed")
    if wrong:
        return Finding("wheels", "failed", "; ".join(wrong), _reinstall())
    return Finding("wheels", "ok", f"{', '.join(_WHEELS)} {metadata.version(_WHEELS[0])}")


def _modules() -> Finding:
    """Whether something hides the wheels, as SUMO's `tools` on PYTHONPATH would."""
    for name in _WHEELS[1:]:
        spec = importlib.util.find_spec(name)
        if spec is None or spec.origin is None:
            return Finding("modules", "failed", f"{name} cannot be imported", _reinstall())
        origin = Path(spec.origin).resolve()
        if origin.parent != Path(str(metadata.distribution(name).locate_file(name))).resolve():
            place = origin.parent if spec.submodule_search_locations else origin
            remedy = f"take {place.parent} out of PYTHONPATH, or rename {place.name} there"
            return Finding("modules", "failed", f"{place} hides the {name} wheel", remedy)
    return Finding("modules", "ok", "Python imports them from the wheels")


def _libraries() -> Finding:
    try:
        missing = missing_libraries()
    except RunError as error:
        return Finding("libraries", "failed", _last_line(str(error)), _reinstall())
    if missing is None:
        return Finding("libraries", "note", "not checked, since this system has no ldd")
    if missing:
        advice = installation(missing).advice
        return Finding("libraries", "failed", f"missing {', '.join(missing)}", advice)
    return Finding("libraries", "ok", "the system has all that SUMO links to")


def _simulation(backend: str) -> Finding:
    """A tiny run in a process of its own, so that a crash is reported like any other failure."""
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-c", _SIMULATION, backend]
    try:
        done = subprocess.run(
            command, env=env, capture_output=True, text=True, errors="replace", timeout=_LIMIT_S
        )
    except subprocess.TimeoutExpired:
        said = f"no answer within {_LIMIT_S} s"
    else:
        if done.returncode == 0:
            return Finding(f"run by {backend}", "ok", _last_line(done.stdout))
        said = done.stderr.strip() or f"it ended with status {done.returncode}"
    remedy = f"check that the temporary folder has room; otherwise {_reinstall()}"
    if backend == "traci":
        remedy = f"allow connections to 127.0.0.1, which --gui needs too; {remedy}"
    return Finding(f"run by {backend}", "failed", _last_line(said), remedy)


def _sumo_home() -> Finding:
    named = os.environ.get("SUMO_HOME")
    if not named:
        return Finding("SUMO_HOME", "ok", "not set, and not needed")
    # Importing libsumo sets the variable to the data folder beside the wheel's.
    with contextlib.suppress(RunError):
        if Path(named).resolve() in (home := sumo_home().resolve(), home.with_name("sumo_data")):
            return Finding("SUMO_HOME", "ok", "names the wheel")
    what = "another SUMO" if os.path.isdir(named) else "no folder"
    detail = f"{named} is {what}; platoonlab ignores it, but SUMO's own tools do not"
    return Finding("SUMO_HOME", "note", detail, "run: unset SUMO_HOME")


def _display() -> Finding:
    try:
        check_display()
    except InputError as error:
        detail, _, remedy = str(error).partition("; ")
        return Finding("display", "note", detail, remedy)
    return Finding("display", "ok", "there is one for --gui")


def _pins() -> dict[str, str]:
    """The versions that platoonlab's own metadata asks for."""
    required = "\n".join(metadata.requires("platoonlab") or ())
    pins = dict(re.findall(r"^([\w-]+)==([\w.]+)", required, re.MULTILINE))
    return {wheel: pins[wheel] for wheel in _WHEELS}


def _reinstall() -> str:
    wheels = (f"{wheel}=={version}" for wheel, version in _pins().items())
    command = [sys.executable, "-m", "pip", "install", "--force-reinstall", *wheels]
    return f"run: {shlex.join(command)}"


def _last_line(text: str) -> str:
    """The last line of a message, without the advice to call `doctor`."""
    return text.replace(DOCTOR, "").strip("; \n").rpartition("\n")[2]


@dataclass(frozen=True)
class Installation:
    """How this system gets what it lacks."""

    commands: tuple[tuple[str, ...], ...]
    """The commands to run as root, in order."""
    unknown: tuple[str, ...]
    """What the commands leave out, because no package is known for it."""

    @property
    def advice(self) -> str:
        """What to tell a person, with a command that can be pasted."""
        sudo = "" if is_root() else "sudo "
        line = " && ".join(sudo + shlex.join(command) for command in self.commands)
        steps = [f"run: {line}"] if line else []
        if self.unknown:
            steps.insert(0, f"install the system packages that provide {', '.join(self.unknown)}")
        return "; then ".join(steps)


def installation(missing: Iterable[str]) -> Installation:
    """The commands for the given libraries and programs."""
    missing = sorted(missing)
    for column, (manager, install) in enumerate(_INSTALL.items()):
        packages = sorted({_PACKAGES[name][column] for name in missing if name in _PACKAGES})
        if packages and shutil.which(manager):
            # A fresh Debian has no package lists.
            update = ((manager, "update"),) if manager == "apt-get" else ()
            unknown = tuple(name for name in missing if name not in _PACKAGES)
            return Installation((*update, (manager, *install, *packages)), unknown)
    return Installation((), tuple(missing))


def missing_libraries() -> list[str] | None:
    """What `ldd` does not find for SUMO's programs and libsumo. None where there is no `ldd`."""
    if (ldd := shutil.which("ldd")) is None:
        return None
    libsumo = Path(str(metadata.distribution("libsumo").locate_file("libsumo")))
    files = [*map(binary, _PROGRAMS), *map(str, libsumo.glob("*.so"))]
    env = {**os.environ, "LC_ALL": "C"}
    listing = subprocess.run([ldd, *files], capture_output=True, text=True, env=env).stdout
    return sorted(set(re.findall(r"(\S+) => not found", listing)))


def is_root() -> bool:
    """Whether this process may install packages without sudo."""
    return hasattr(os, "geteuid") and os.geteuid() == 0
