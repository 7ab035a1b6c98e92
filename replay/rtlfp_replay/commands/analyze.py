"""`rtlfp analyze`: the papers' analyses in their zero-phase form.

A method that declares an `offline` function has a command here. The fields of its `options` become flags.
"""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtlfp import registry
from rtlfp.cli.options import (
    PATH,
    channels_option,
    config_option,
    file_options,
    note,
    plugin_option,
    read_settings,
    split,
)
from rtlfp.errors import InputError, listing
from rtlfp.registry.declarations import Method, resolve
from rtlfp.registry.plugins import blamed

if TYPE_CHECKING:
    from rtlfp.methods.study import Study
    from rtlfp.reports import Report
    from rtlfp.settings import Settings
    from rtlfp.settings.section import Section


def _offline_methods() -> dict[str, Method]:
    return {name: method for name, method in registry.methods().items() if method.offline}


class Analyses(click.Group):
    """Loads an analysis only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_offline_methods())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        method = registry.built_in().get(cmd_name) or _offline_methods().get(cmd_name)
        return _command(method) if method and method.offline else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        """A --plugin further along the line may be what brings the analysis."""
        early = click.Command(None, params=[plugin_option()], add_help_option=False)
        early.make_context(None, list(args), ignore_unknown_options=True, allow_extra_args=True)
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Analyses"):
            formatter.write_dl([(name, method.title) for name, method in _offline_methods().items()])


@click.group(cls=Analyses, options_metavar="", subcommand_metavar="ANALYSIS FILE --out DIR [OPTIONS]")
def analyze() -> None:
    """Redo a paper's analysis on a recording, as tables and an HTML report."""


def _command(method: Method) -> click.Command:
    from rtlfp_replay.commands.section_options import options_of
    from rtlfp_replay.playback.loading import Loading

    options_type = resolve(method.options) or method.settings_type

    @click.command(method.name, help=resolve(method.offline).__doc__)
    @click.argument("file", type=PATH)
    @click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
    @click.option("--overwrite", is_flag=True, help="Replace this analysis's earlier results in that folder.")
    @config_option
    @channels_option
    @click.option("--bad", metavar="LIST", help="Broken electrodes, beyond those that are found.")
    @click.option("--mains-hz", type=float, metavar="X", help="The mains; 0 for no notch. Unset: found out.")
    @file_options
    def command(**given: Any) -> None:
        _analyse(method, options_type, given)

    command.params += [plugin_option(), *options_of(Loading)]
    if taken := {param.name for param in command.params}.intersection(options_type.__struct_fields__):
        raise InputError(
            f"The options of {method.name} repeat {listing(map(str, taken))}. Declare other `options`."
        )
    command.params += options_of(options_type)
    return command


def _analyse(method: Method, options_type: "type[Section]", given: dict[str, Any]) -> None:
    from rtlfp.files import open_recording
    from rtlfp.reports import style
    from rtlfp.reports.page import check_folder, shown
    from rtlfp_replay.commands.section_options import build
    from rtlfp_replay.playback.loading import Loading, load_study

    loading, options, settings = build(Loading, given), build(options_type, given), _settings(given)
    check_folder(given["out"], method.name, given["overwrite"])
    opener = functools.partial(open_recording, rate_hz=given["rate_hz"], stream=given["stream"])
    study = load_study(opener(given["file"], map_path=settings.input.map), loading, settings)
    report = _new_report(method, study, given["file"], settings, (options, loading))
    with style(), blamed(method.name, Exception if method.name in registry.BUILT_IN else InputError):
        resolve(method.offline)(study, options, report)
    page = report.write(given["out"], overwrite=given["overwrite"])
    for text in report.notes:
        note(text)
    for subject, value in report.summary.items():
        click.echo(f"{subject}: {shown(value)}")
    click.echo(f"Report: {page}")


def _settings(given: dict[str, Any]) -> "Settings":
    settings = read_settings(given["config"], given["channels"], given["map_path"])
    if (mains_hz := given["mains_hz"]) is not None:
        if mains_hz and not 10 <= mains_hz <= 1000:
            raise InputError(f"--mains-hz cannot be {mains_hz:g}. Give 50 or 60, or 0 for no notch.")
        settings = settings.with_input(mains_hz=mains_hz)
    return settings.with_input(bad=settings.input.bad + split(given["bad"]))


def _new_report(
    method: Method, study: "Study", file: Path, settings: "Settings", sections: tuple["Section", ...]
) -> "Report":
    from rtlfp.reports import Report
    from rtlfp_replay.commands.section_options import flag, option_text

    size = (
        f"{len(study.channels)} channels, {len(study.samples) / study.rate_hz:.1f} s at {study.rate_hz:g} Hz"
    )
    report = Report(method.name, method.title, f"{file.name}: {size}, {len(study.events)} events")
    for text in study.notes:
        report.note(text)
    values = {flag(key): getattr(section, key) for section in sections for key in section.__struct_fields__}
    values |= {flag(key): getattr(settings.input, key) for key in ("channels", "bad", "map")}
    values |= {"Notches (Hz)": study.notches_hz, "Notch width (Hz)": settings.input.notch_width_hz}
    values |= {f"[checks] {key}": getattr(settings.checks, key) for key in settings.checks.__struct_fields__}
    report.settings |= {
        key: None if value in (None, ()) else option_text(value) for key, value in values.items()
    }
    return report
