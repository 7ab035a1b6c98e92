"""What a calibration found, and the configuration file that holds it."""

import os
from dataclasses import dataclass
from pathlib import Path

from rtlfp.calibration.fit import Fit
from rtlfp.calibration.scoring import Score
from rtlfp.errors import InputError
from rtlfp.model.labelled import Labelled, LabelledResult, labelled
from rtlfp.settings import Settings, dump_settings
from rtlfp.terminal import aligned, printable


@dataclass(frozen=True, repr=False)
class Calibration(LabelledResult):
    settings: Settings
    findings: list[tuple[str, str]]  # about the rig, as names and texts for a person
    fits: dict[str, Fit]  # by topic
    notes: list[str]
    warnings: list[str]

    @property
    def score(self) -> Score:
        """The cross-validated performance of the first switch that was fitted."""
        return next(iter(self.fits.values())).score

    def _labelled(self) -> dict[str, Labelled]:
        return labelled(self.score)

    def lines(self) -> list[str]:
        lines = ["The rig", *aligned(self.findings)]
        for topic, fit in self.fits.items():
            lines += [f"The switch for the topic {topic}", *aligned(fit.lines())]
        return lines

    def __repr__(self) -> str:
        cautions = (
            *(f"Note: {text}" for text in self.notes),
            *(f"Warning: {text}" for text in self.warnings),
        )
        return "\n".join([*self.lines(), *cautions])

    def save(self, path: Path | str, *, overwrite: bool = False, heading: str = "Calibrated") -> None:
        """Write the configuration for `--config`, with the findings as comments.

        It is written beside its place and then renamed, so that a failure leaves an earlier file whole.
        """
        path, settings = Path(path), self.settings
        if path.exists() and not (overwrite and path.suffix.casefold() == ".toml"):
            raise InputError(
                f"{path} exists already. Choose another name, or overwrite=True for a .toml file."
            )
        if settings.input.map and Path(settings.input.map).absolute().anchor == path.absolute().anchor:
            relative = os.path.relpath(Path(settings.input.map).resolve(), path.absolute().parent.resolve())
            settings = settings.with_input(map=Path(relative).as_posix())
        comments = [heading, *self.lines(), *(f"Warning: {text}" for text in self.warnings)]
        text = "".join(f"# {printable(line)}\n" for line in comments) + "\n" + dump_settings(settings)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
