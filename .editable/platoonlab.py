"""Imports the checkout's `platoonlab` where the link beside this file is no link, as in a ZIP.

Python prefers the link when it works, and editors and type checkers can follow only that.
"""

import runpy
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_package = Path(__file__).parents[1] / "platoonlab"
_spec = spec_from_file_location("platoonlab", _package / "__init__.py")
assert _spec and _spec.loader
sys.modules["platoonlab"] = module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["platoonlab"])

if __name__ == "__main__":
    runpy.run_module("platoonlab", run_name="__main__", alter_sys=True)
