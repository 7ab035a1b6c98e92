"""`rtlfp analyze`: the papers' analyses in their zero-phase form.

An analysis is a module `rtlfp_replay.analyses.NAME.command` with `Options`, a section whose fields become
the command's own options, and `run(study, options, report)`, whose docstring is the command's help.
"""

import functools
import importlib
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import click

from rtlfp.cli.options import PATH, channels_option, config_option, file_options, note, read_settings, split
from rtlfp.errors import InputError

if TYPE_CHECKING:
    from rtlfp.settings import Settings
    from rtlfp.settings.section import Section
    from rtlfp_replay.analyses.common import Study
    from rtlfp_replay.report import Report

TITLES = {
    "attenuation": "Beta attenuation",
    "recurrence": "Recurrence networks",
    "phase": "Phase lags and waves",
    "links": "Cross-correlation links",
    "spectrum": "Spectra and spectrograms",
}


class Analyses(click.Group):
    """Loads an analysis only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(TITLES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in TITLES else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Analyses"):
            formatter.write_dl(list(TITLES.items()))


@click.group(cls=Analyses, options_metavar="", subcommand_metavar="ANALYSIS FILE --out DIR [OPTIONS]")
def analyze() -> None:
    """Redo a paper's analysis on a recording, as tables and an HTML report."""


def _command(name: str) -> click.Command:
    from rtlfp_replay.analyses.loading import Loading
    from rtlfp_replay.commands.section_options import options_of

    module = importlib.import_module(f"rtlfp_replay.analyses.{name}.command")

    @click.command(name, help=module.run.__doc__)
    @click.argument("file", type=PATH)
    @click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
    @click.option("--overwrite", is_flag=True, help="Replace this analysis's earlier results in that folder.")
    @config_option
    @channels_option
    @click.option("--bad", metavar="LIST", help="Broken electrodes, beyond those that are found.")
    @click.option("--mains-hz", type=float, metavar="X", help="The mains; 0 for no notch. Unset: found out.")
    @file_options
    def command(**given: Any) -> None:
        _analyse(name, module, given)

    command.params += [*options_of(Loading), *options_of(module.Options)]
    return command


def _analyse(name: str, module: ModuleType, given: dict[str, Any]) -> None:
    from rtlfp.files import open_recording
    from rtlfp_replay.analyses.loading import Loading, load_study
    from rtlfp_replay.commands.section_options import build
    from rtlfp_replay.report import style
    from rtlfp_replay.report.page import check_folder, shown

    loading, options, settings = build(Loading, given), build(module.Options, given), _settings(given)
    check_folder(given["out"], name, given["overwrite"])
    opener = functools.partial(open_recording, rate_hz=given["rate_hz"], stream=given["stream"])
    study = load_study(opener(given["file"], map_path=settings.input.map), loading, settings)
    report = _new_report(name, study, given["file"], settings, (options, loading))
    with style():
        module.run(study, options, report)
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
    name: str, study: "Study", file: Path, settings: "Settings", sections: tuple["Section", ...]
) -> "Report":
    from rtlfp_replay.commands.section_options import flag, option_text
    from rtlfp_replay.report import Report

    size = (
        f"{len(study.channels)} channels, {len(study.samples) / study.rate_hz:.1f} s at {study.rate_hz:g} Hz"
    )
    report = Report(name, TITLES[name], f"{file.name}: {size}, {len(study.events)} events")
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
