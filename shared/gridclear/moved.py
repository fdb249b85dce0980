"""Keeps released import paths working, from the one table in `moved.txt`."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

_MODULES: dict[str, str] = {}
_NAMES: defaultdict[str, dict[str, tuple[str, str]]] = defaultdict(dict)

for _line in Path(__file__).with_suffix(".txt").read_text("utf-8").splitlines():
    if not _line.startswith("#"):
        _old, _, _new, *_names = _line.split()
        if not _names or "*" in _names:
            _MODULES[_old] = _new
        for _was, _, _now in (name.partition("=") for name in _names if name != "*"):
            _NAMES[_old][_was] = _old if _new == "." else _new, _now or _was


class _Finder:
    """Gives a module that is in the table a `__getattr__` for the names that have left it. It need not exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in _MODULES and name not in _NAMES:
            return None
        if (found := PathFinder.find_spec(name, path)) is None or found.loader is None:
            return ModuleSpec(name, _Loader(None), is_package=True)  # type: ignore[arg-type]
        found.loader = _Loader(found.loader)  # type: ignore[assignment]
        return found


class _Loader:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__

        def moved(name: str) -> object:
            if name in _NAMES[old]:
                home, name = _NAMES[old][name]
            elif name.startswith("__") or not (home := _MODULES.get(old, "")) or f"{old}.{name}" in _MODULES:
                raise AttributeError(f"module {old!r} has no attribute {name!r}")
            return getattr(import_module(home), name)

        if self._real:
            self._real.exec_module(module)
        vars(module)["__getattr__"] = moved


sys.meta_path.insert(0, _Finder())
