"""A controller that is an object in Python, written out as a module of its own.

A class from a script or a notebook's cell has no file that could be imported without running all
the rest. Its excerpt has its source, that of the functions and classes which it uses, and the
values that their other globals have now.
"""

import ast
import dis
import enum
import inspect
import linecache
import math
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import platoonlab

_RESTORED = '''def _restored(kind, attributes):
    """An instance with these attributes, whose constructor is not called again."""
    instance = object.__new__(kind)
    for name, value in attributes.items():
        object.__setattr__(instance, name, value)
    return instance'''
_PLAIN = (bool, int, float, str, bytes, type(None), list, tuple, set, dict)


class Excerpt(NamedTuple):
    """A module's source, its controller's name, and by file name the values that it unpickles."""

    code: bytes
    attribute: str
    pickles: Mapping[str, bytes]


def is_importable(value: Any) -> bool:
    """Whether a class or a function can be had by importing its module."""
    module = sys.modules.get(value.__module__)
    return bool(module) and value.__module__ != "__main__" and "<" not in value.__qualname__


def excerpt_of(value: object) -> Excerpt | None:
    """None if Python no longer has some of the source, or a value cannot be written."""
    kind = value if isinstance(value, type) else type(value)
    writer = _Writer("__main__" if is_importable(kind) else kind.__module__)
    attribute = kind.__name__ if value is kind else "_controller"
    # Pickling a value may raise anything, and the controller can run without an excerpt.
    with suppress(Exception):
        writer.bind(attribute, value)
        while writer.later:
            writer.bind(*writer.later.pop(0))
        head = f'"""{kind.__name__} as it was when it was given to platoonlab."""'
        imports = ["from __future__ import annotations\n", *sorted(writer.imports)]
        code = "\n\n\n".join([f"{head}\n\n" + "\n".join(imports), *writer.blocks]) + "\n"
        return Excerpt(code.encode(), attribute, writer.pickles)
    return None


class _Writer:
    """Writes what the module `home` defines, and imports everything else."""

    def __init__(self, home: str) -> None:
        self._home = home
        self._bound: dict[str, object] = {}
        self.imports: set[str] = set()
        self.blocks: list[str] = []
        self.pickles: dict[str, bytes] = {}
        self.later: list[tuple[str, object]] = []
        """The globals that only functions read, which may be defined after them."""

    def bind(self, name: str, value: Any) -> str:
        """Give a name its value, once."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise LookupError(f"{name} stands for two things")
            return name
        self._bound[name] = value
        is_definition = isinstance(value, type) or (
            callable(value) and hasattr(value, "__qualname__")
        )
        is_named = is_definition and value.__qualname__.rpartition(".")[2] == name
        if isinstance(value, ModuleType):
            self.imports.add(f"import {value.__name__}" + f" as {name}" * (name != value.__name__))
        elif is_named and self._is_at_home(value):
            self._define(value)
        elif is_named and getattr(sys.modules.get(value.__module__), name, None) is value:
            is_public = value.__module__.startswith("platoonlab.") and name in dir(platoonlab)
            self.imports.add(
                f"from {'platoonlab' if is_public else value.__module__} import {name}"
            )
        else:
            expression = self._expression(value)
            self.blocks.append(f"{name} = {expression}")
        return name

    def _is_at_home(self, value: Any) -> bool:
        return bool(value.__module__ == self._home or not is_importable(value))

    def _define(self, value: Any) -> None:
        source = self._with_globals(value)
        self.blocks.append(source)
        # What is set on a class after its definition belongs to it too.
        statements = getattr(ast.parse(source).body[0], "body", ())
        written = {ast.unparse(statement) for statement in statements}
        for name, item in vars(value).items() if isinstance(value, type) else ():
            if type(item) in _PLAIN and not (name.startswith("_") or issubclass(value, enum.Enum)):
                line = f"{name} = {self._expression(item)}"
                if not any(
                    text.startswith(name) and text.endswith(line[len(name) :]) for text in written
                ):
                    self.blocks.append(f"{value.__name__}.{line}")

    def _with_globals(self, value: Any) -> str:
        """The source of a class or a function, once all that defining it needs has been written."""
        functions, source = list(_functions(value)), _source(value)
        known = dict(getattr(sys.modules.get(value.__module__), "__dict__", {}))
        for function in functions:
            cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            known |= function.__globals__ | {name: cell.cell_contents for name, cell in cells}
        known = {base.__name__: base for base in getattr(value, "__bases__", ())} | known
        for code, is_later in _codes(compile(source, "", "exec", dont_inherit=True), False):
            loads = (
                i for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            )
            for name in (i.argval for i in loads if i.argval in known):
                if name.startswith("__") and name != "__file__":
                    continue
                if is_later:
                    self.later.append((name, known[name]))
                else:
                    self.bind(name, known[name])
                if isinstance(known[name], ModuleType):
                    parts = (f"{known[name].__name__}.{part}" for part in code.co_names)
                    self.imports |= {f"import {part}" for part in parts if part in sys.modules}
        return source

    def _expression(self, value: Any) -> str:
        kind = type(value)
        if isinstance(value, PurePath):
            self.imports.add("import pathlib")
            return f"pathlib.Path({self._expression(str(value))})"
        if (
            kind is str
            and PurePath(value).is_absolute()
            and os.path.exists(value)
            and value != os.sep
        ):
            return repr(os.path.relpath(value))
        if kind is float and not math.isfinite(value):
            return f"float('{value}')"
        if kind is dict:
            pairs = (f"{self._expression(k)}: {self._expression(v)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        if kind in (list, tuple, set) and value:
            items = list(map(self._expression, value))
            text = ", ".join(sorted(items) if kind is set else items)
            return {"list": f"[{text}]", "tuple": f"({text},)", "set": f"{{{text}}}"}[kind.__name__]
        if kind in _PLAIN:
            return repr(value)
        if isinstance(value, FunctionType) and value.__name__ == "<lambda>":
            return self._with_globals(value)
        if isinstance(value, type | FunctionType):
            if not self._is_at_home(value) and "." in value.__qualname__:
                return self._pickled(value)
            return self.bind(value.__name__, value)
        if self._is_at_home(kind) or isinstance(value, platoonlab.Controller | platoonlab.Law):
            return self._instance(value)
        return self._pickled(value)

    def _instance(self, value: Any) -> str:
        name = self._expression(type(value))
        if isinstance(value, enum.Enum):
            return f"{name}[{value.name!r}]"
        if isinstance(value, tuple):
            return f"{name}(*{self._expression(tuple(value))})"
        state: Any = object.__getstate__(value)
        own, slots = state if isinstance(state, tuple) else (state, None)
        if _RESTORED not in self.blocks:
            self.blocks.insert(0, _RESTORED)
        return f"_restored({name}, {self._expression((own or {}) | (slots or {}))})"

    def _pickled(self, value: object) -> str:
        if b"__main__" in (data := pickle.dumps(value)):
            raise LookupError("it cannot be loaded without the script")
        self.pickles[name := f"value_{len(self.pickles)}.pickle"] = data
        self.imports |= {"import pathlib", "import pickle"}
        return f"pickle.loads(pathlib.Path(__spec__.origin).with_name({name!r}).read_bytes())"


def _functions(value: Any) -> Iterator[FunctionType]:
    """A function itself, or those that a class's own body defines."""
    for member in vars(value).values() if isinstance(value, type) else [value]:
        inner = (getattr(member, name, None) for name in ("__func__", "fget", "func"))
        function = next(filter(inspect.isfunction, inner), member)
        function = inspect.unwrap(function) if callable(function) else function
        if inspect.isfunction(function) and function.__code__.co_qualname.startswith(
            value.__qualname__
        ):
            yield function


def _source(value: Any) -> str:
    """`inspect` finds no class in a notebook, and of two with one name it takes the first."""
    codes = [function.__code__ for function in _functions(value)]
    places = [("".join(linecache.getlines(c.co_filename)), c.co_firstlineno) for c in codes]
    module = getattr(sys.modules.get(value.__module__), "__dict__", {})
    texts = "".join(linecache.getlines(module.get("__file__") or "")), *module.get("In", [])[::-1]
    for text, line in places or [(text, 0) for text in texts]:
        nodes = [
            (first, node)
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.Lambda)
            and getattr(node, "name", "<lambda>") == value.__name__
            for first in [min(n.lineno for n in (node, *getattr(node, "decorator_list", ())))]
            if not line or first <= line <= (node.end_lineno or 0)
        ]
        if len(nodes) == 1:
            ((first, node),) = nodes
            if node.col_offset or isinstance(node, ast.Lambda):
                return ast.unparse(node)
            return "\n".join(text.split("\n")[first - 1 : node.end_lineno])
    raise LookupError(f"there is no source of {value.__name__}")


def _codes(code: CodeType, is_later: bool) -> Iterator[tuple[CodeType, bool]]:
    """The code and all that is nested in it, and whether each runs only when it is called."""
    yield code, is_later
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            is_function = inner.co_flags & inspect.CO_NEWLOCALS and "<" not in inner.co_name
            yield from _codes(inner, is_later or bool(is_function))
