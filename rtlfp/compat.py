"""The import paths of earlier releases. Each gives the module that holds its names today.

Nothing in rtlfp imports by an old path, so a reader can ignore this file.
"""

import importlib
import sys
from collections.abc import Callable, Iterator, MutableMapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

MOVED = {
    "rtlfp.files.events": "rtlfp.files.metadata.events",
    "rtlfp.geometry": "rtlfp.model.geometry",
    "rtlfp.wire": "rtlfp.model.wire",
    "rtlfp.analysers.base": "rtlfp.methods.base",
    "rtlfp.analysers.runner": "rtlfp.methods.runner",
    "rtlfp.methods.embedding": "rtlfp.methods.recurrence.compute.embedding",
    "rtlfp.methods.waves": "rtlfp.methods.phase.compute.waves",
    "rtlfp_replay.analyses.common": "rtlfp.methods.study",
    "rtlfp_replay.analyses.loading": "rtlfp_replay.playback.loading",
    "rtlfp_replay.analyses.parallel": "rtlfp.methods.parallel",
    "rtlfp_replay.progress": "rtlfp.terminal.progress",
    "rtlfp_replay.report": "rtlfp.reports",
    "rtlfp_replay.report.page": "rtlfp.reports.page",
}
# Modules whose names now lie in several, or in none.
SPLIT: dict[str, tuple[str, ...]] = {"rtlfp.analysers": (__name__,), "rtlfp_replay.analyses": ()}

for _name in ("recurrence", "phase", "links", "attenuation", "spectrum"):
    _parts = ("settings", "live", "plan") if _name == "recurrence" else ("settings", "live")
    SPLIT[f"rtlfp.analysers.{_name}"] = tuple(f"rtlfp.methods.{_name}.{part}" for part in _parts)
    MOVED[f"rtlfp_replay.analyses.{_name}"] = f"rtlfp.methods.{_name}.offline"


def names_from(*homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that looks for a public name in each of the homes."""

    def find(name: str) -> Any:
        for home in () if name.startswith("_") else homes:
            if hasattr(module := importlib.import_module(home), name):
                return getattr(module, name)
        raise AttributeError(name)

    return find


class Entry(NamedTuple):
    target: str  # module:class
    topics: tuple[str, ...]


class _AnalyserTable(MutableMapping[str, Entry]):
    """`rtlfp.analysers.ANALYSERS`, as a view of the registry."""

    @property
    def _registry(self) -> ModuleType:
        return importlib.import_module("rtlfp.registry")

    def __getitem__(self, name: str) -> Entry:
        method = self._registry.methods()[name]
        return Entry(method.live, method.topics)

    def __setitem__(self, name: str, entry: Entry) -> None:
        self._registry.register(self._registry.Method(name, entry.target, topics=entry.topics))

    def __delitem__(self, name: str) -> None:
        del self._registry._registered[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._registry.methods())

    def __len__(self) -> int:
        return len(self._registry.methods())


ANALYSERS = _AnalyserTable()


def analyser_type(name: str) -> type:
    return importlib.import_module("rtlfp.registry").method(name).analyser_type


class _OldPaths:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in MOVED or name in SPLIT:
            return ModuleSpec(name, self, is_package=name in SPLIT)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in SPLIT:
            vars(module)["__getattr__"] = names_from(*SPLIT[module.__name__])
        else:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.insert(0, _OldPaths())  # type: ignore[arg-type]
