"""Noticing a misspelt hook, which would never be called and so be reported as giving no gain."""

import difflib
import inspect
import re
from collections.abc import Iterator
from types import CodeType

from platoonlab.controllers.interface import Controller
from platoonlab.harness.guarding import blame
from platoonlab.harness.guarding.guard import overrides
from platoonlab.scenarios.errors import InputError

_KNOWN = [name for name in vars(Controller) if not name.startswith(("_", "platoonlab_"))]
_ACTING = ("on_setup", "on_entry", "on_step", "on_end")


def misspelt_hooks(controller: Controller) -> tuple[str, ...]:
    """A warning for each name that is like a hook's, and that the class itself never uses.

    Raises `InputError` instead if the controller would do nothing at all.
    """
    kind = type(controller)
    members = {name: inspect.getattr_static(kind, name, None) for name in dir(kind)}
    functions = [getattr(member, "fget", member) for member in members.values()]
    used = {name for f in functions if (code := blame.code_of(f)) for name in _names_in(code)}
    warnings = []
    for name in sorted(members.keys() - used - set(dir(Controller))):
        is_method = inspect.isroutine(members[name])
        like_a_hook = is_method and re.match(r"[Oo]n[_A-Z]", name)
        alike = [known for known in _KNOWN if callable(vars(Controller)[known]) == is_method]
        nearest = difflib.get_close_matches(name.lower(), alike, 1, 0 if like_a_hook else 0.7)
        if not nearest or name.startswith("_"):
            continue
        place, fate = blame.defined_at(members[name]), "called" if is_method else "read"
        warning = f"{kind.__name__}.{name} would never be {fate}; did you mean {nearest[0]}?"
        warnings.append(f"{place}: {warning}" if place else warning)
        if like_a_hook and not any(overrides(controller, hook) for hook in _ACTING):
            raise InputError(warnings[-1])
    return tuple(warnings)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
