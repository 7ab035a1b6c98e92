"""Write settings.md from the settings' own descriptions: `python docs/write_settings.py`."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from rtlfp import registry
from rtlfp.settings import Settings
from rtlfp.settings.section import Section
from rtlfp.settings.writing import description, toml_value

PAGE = Path(__file__).with_name("settings.md")
INTRODUCTION = """\
# Settings

<!-- Written by docs/write_settings.py. Change the descriptions in the source, and run it again. -->

One TOML file holds them all; give it with `--config`. Every key is optional, and an unknown one is an error
that suggests the nearest. `rtlfp calibrate` writes a complete file, and `deploy/` has examples.

```toml
version = 2              # of the format; 1 if left out, which has no limit on a move and no look-ahead

[input]
channels = ["1-96", "!17"]
map = "array.cmp"
mains_hz = 60

[switches.arm]           # a second switch, published as state.arm; it takes the keys of [switch]
channels = ["group:arm"]

[recurrence]
step_s = 0.025
```

A list of channels holds labels, ranges and patterns, as [Files](files.md) describes. Durations round to whole
samples, at least 1. A `reference` is `"none"` (as recorded), `"average"` (of the good channels) or
`"bipolar"` (each channel less the next of its group). A common average destroys lags, waves and midpoints,
so the analysers default to none.
"""


def _table(name: str, section: Section) -> Iterator[str]:
    yield from ("", f"## `[{name}]`", "", type(section).__doc__.splitlines()[0], "")
    yield from ("| Key | Default | Meaning |", "|---|---|---|")
    for field in msgspec.structs.fields(section):
        value = getattr(section, field.name)
        default = "unset" if value is None else f"`{' '.join(toml_value(value).split())}`"
        yield f"| `{field.encode_name}` | {default} | {description(field).replace('|', '&#124;')} |"


def page() -> str:
    settings = Settings()
    tables = {name: table for name, table in msgspec.structs.asdict(settings).items() if table != {}}
    tables |= {name: settings.analyser(name) for name in registry.methods()}
    return INTRODUCTION + "".join(f"{line}\n" for item in tables.items() for line in _table(*item))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
