"""The import paths of earlier releases. Each gives the module that holds its names today.

Nothing in rtlfp imports by an old path, so a reader can ignore this file.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "rtlfp.files.events": "rtlfp.files.metadata.events",
    "rtlfp.geometry": "rtlfp.model.geometry",
    "rtlfp.wire": "rtlfp.model.wire",
}


class _OldPaths:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.insert(0, _OldPaths())  # type: ignore[arg-type]
