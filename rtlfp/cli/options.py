"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from rtlfp.terminal import note
from rtlfp.terminal import printable as printable

if TYPE_CHECKING:
    from rtlfp.files.recording import Recording
    from rtlfp.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])


class _Range(click.FloatRange):
    """click's own lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number


PATH = click.Path(path_type=Path)
POSITIVE = _Range(min=0, max=1e9, min_open=True)

config_option = click.option("--config", type=PATH, help="A TOML configuration, such as calibrate writes.")
only_option = click.option("--only", metavar="TOPICS", help="The topics to compute, with commas between.")
channels_option = click.option(
    "--channels", metavar="LIST", help="The electrodes to use: labels, ranges (1-32) or patterns (ECOG*)."
)


def _add_plugins(ctx: click.Context, param: click.Parameter, paths: tuple[Path, ...]) -> None:
    for path in paths:
        from rtlfp.registry import plugins

        plugins.add_file(path)


def plugin_option() -> click.Option:
    """--plugin, which takes effect while the command line is read."""
    text = "A Python file that adds methods, sources or formats. May be repeated."
    look: dict[str, Any] = {"type": PATH, "metavar": "FILE", "help": text, "multiple": True}
    return click.Option(["--plugin"], is_eager=True, expose_value=False, callback=_add_plugins, **look)


def file_options(command: F) -> F:
    """Add --rate, --map and --stream, which arrive as `rate_hz`, `map_path` and `stream`."""
    for option in (
        click.option("--stream", metavar="NAME", help="Which of a file's several streams to take."),
        click.option("--map", "map_path", type=PATH, help="Electrode positions: a .cmp file or a table."),
        click.option(
            "--rate", "rate_hz", type=POSITIVE, metavar="HZ", help="For formats that carry no rate."
        ),
    ):
        command = option(command)
    return command


def client_key_options(command: F) -> F:
    """Add --key and --service-key."""
    for option in (
        click.option("--service-key", type=PATH, metavar="F.pub", help="The service's public key."),
        click.option("--key", type=PATH, metavar="F.key", help="This client's secret key, from keygen."),
    ):
        command = option(command)
    return command


def split(text: str | None) -> tuple[str, ...]:
    """The items of a comma-separated option."""
    return tuple(item.strip() for item in (text or "").split(",") if item.strip())


def read_settings(
    config: Path | None,
    channels: str | None = None,
    map_path: Path | None = None,
    *,
    stored_in: str = "",
    upgrade: bool = False,
) -> "Settings":
    """The configuration, or the defaults, with --channels and --map laid over it.

    Without `config`, the one that is `stored_in` a recording of ours comes before the defaults.
    """
    from rtlfp.settings import Settings, load_settings

    settings = load_settings(config, upgrade=upgrade) if config else Settings()
    if stored_in and not config:
        from rtlfp.files.formats.xdf.reader import run_header

        settings = run.settings() if (run := run_header(Path(stored_in))) else settings
    if channels:
        settings = settings.with_input(channels=split(channels))
    return settings.with_input(map=str(map_path.absolute())) if map_path else settings


def open_file(path: Path, settings: "Settings", rate_hz: float | None, stream: str | None) -> "Recording":
    """Open a recording with the settings' map, and show what was assumed."""
    from rtlfp.files import open_recording

    map_path = Path(settings.input.map) if settings.input.map else None
    recording = open_recording(path, rate_hz=rate_hz, stream=stream, map_path=map_path)
    for text in recording.info.notes:
        note(text)
    return recording
