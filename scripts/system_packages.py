"""Install the system libraries that SUMO lacks, and the programs named as arguments.

The Makefile runs this. It installs as root, or through a sudo that asks for no password.
Otherwise it changes nothing, prints the command and exits with 1.
"""

import os
import shlex
import shutil
import subprocess
import sys

from platoonlab.harness.sumo.doctor import installation, is_root, missing_libraries
from platoonlab.scenarios.errors import RunError


def missing(programs: list[str]) -> list[str]:
    # Only Debian calls its Firefox so.
    names = [n for n in programs if not (shutil.which(n) or shutil.which(n.removesuffix("-esr")))]
    return [*(missing_libraries() or ()), *names]


def privilege() -> list[str] | None:
    """What to put before a command to run it as root, or None if nothing will do."""
    if is_root():
        return []
    sudo = ["sudo", "-n"]
    if (
        shutil.which("sudo")
        and subprocess.run([*sudo, "true"], capture_output=True).returncode == 0
    ):
        return sudo
    return None


def main(programs: list[str]) -> None:
    if not (lacking := missing(programs)):
        return
    prefix = privilege() if os.environ.get("INSTALL_SYSTEM_PACKAGES") != "no" else None
    if prefix is not None:
        for command in installation(lacking).commands:
            print(shlex.join([*prefix, *command]), file=sys.stderr)
            # One unreachable source fails an update but not the install, so only the result counts.
            subprocess.run(
                [*prefix, *command],
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                env={**os.environ, "DEBIAN_FRONTEND": "noninteractive"},
            )
        lacking = missing(programs)
    if lacking:
        advice = installation(lacking).advice
        sys.exit(f"error: this system lacks {', '.join(lacking)}. Before you try again, {advice}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except RunError as error:
        sys.exit(f"error: {error}")
