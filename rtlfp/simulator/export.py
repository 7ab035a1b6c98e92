"""Write a simulation to disk, with BIDS-style side files and its ground truth."""

import json
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtlfp.errors import InputError, listing
from rtlfp.files.export.tables import write_table
from rtlfp.simulator.recording import CUE, Simulation
from rtlfp.simulator.truth import GROUPS

TRUTH_VERSION = 1
_SIDE_FILES = (".json", "_electrodes.tsv", "_events.tsv", "_icms.tsv", "_truth.json")
_THRESHOLDS_UA = (25.0, 42.0, 35.0)  # the median current that moves each group's body segment
_EDF_LIMIT = 32767

Blocks = Iterable[np.ndarray]


def _write_floats(path: Path, blocks: Blocks, header: Callable[[Any], None] = lambda _: None) -> None:
    with path.open("wb") as file:
        header(file)
        for samples in blocks:
            file.write(samples.astype("<f4").tobytes())


def _write_npy(path: Path, simulation: Simulation, blocks: Blocks) -> None:
    layout = {
        "descr": "<f4",
        "fortran_order": False,
        "shape": (simulation.length, len(simulation.info.channels)),
    }
    _write_floats(path, blocks, lambda file: np.lib.format.write_array_header_1_0(file, layout))


def _write_brainvision(path: Path, simulation: Simulation, blocks: Blocks) -> None:
    info, data, markers = simulation.info, path.with_suffix(".eeg"), path.with_suffix(".vmrk")
    _write_floats(data, blocks)
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(info.channels)}",
        f"SamplingInterval={1e6 / info.rate_hz!r}",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{number}={label},,1,µV" for number, label in enumerate(info.labels, 1)),
    ]
    cues = [
        f"Mk{number}=Stimulus,{cue.label},{cue.sample + 1},{round(cue.duration_s * info.rate_hz)},0"
        for number, cue in enumerate(simulation.markers, 1)
    ]
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]", *cues]
    markers.write_text("\n".join(lines) + "\n", encoding="utf-8")
    path.write_text("\n".join(header) + "\n", encoding="utf-8")


def _edf_header(simulation: Simulation, limit_uv: int) -> bytes:
    """Plain EDF with records of one second. edfio would need all samples in memory."""
    info, count = simulation.info, len(simulation.info.channels)
    records = simulation.length // int(info.rate_hz)
    fixed = ("0", "X", "Simulated by rtlfp", "01.01.85", "00.00.00", 256 * (count + 1), "", records, 1, count)
    each = ("", "uV", -limit_uv, limit_uv, -_EDF_LIMIT, _EDF_LIMIT, "", int(info.rate_hz), "")
    cells = [
        f"{value:<{width}}" for value, width in zip(fixed, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True)
    ]
    cells += [f"{label:<16}" for label in info.labels]
    cells += [f"{v:<{width}}" * count for v, width in zip(each, (80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True)]
    return "".join(cells).encode("ascii")


def _write_edf(path: Path, simulation: Simulation, blocks: Blocks) -> None:
    scenario = simulation.truth.scenario
    if (
        scenario.rate % 1
        or simulation.length % scenario.rate
        or (scenario.lose and scenario.lose_as == "nan")
    ):
        raise InputError(
            "EDF needs a whole rate and whole seconds, and holds no NaN. Write a .vhdr file instead."
        )
    size_uv = 100 * (scenario.noise + scenario.beta + scenario.hum) * max(scenario.drift, 1)
    limit_uv = min(max(math.ceil(size_uv), 1), 9_999_999)
    with path.open("wb") as file:
        file.write(_edf_header(simulation, limit_uv))
        for samples in blocks:
            counts = np.rint(samples.T * (_EDF_LIMIT / limit_uv)).clip(-_EDF_LIMIT, _EDF_LIMIT)
            file.write(counts.astype("<i2").tobytes())


_FORMATS = {
    ".vhdr": (_write_brainvision, (".eeg", ".vmrk")),
    ".npy": (_write_npy, ()),
    ".edf": (_write_edf, ()),
}


def truth_fields(simulation: Simulation) -> dict[str, Any]:
    """The ground truth as plain values, with channels by label."""
    truth, labels = simulation.truth, simulation.info.labels
    cues_s, ends_s = truth.trials()
    return {
        "version": TRUTH_VERSION,
        "scenario": msgspec.structs.asdict(truth.scenario),
        "labels": labels,
        "groups": truth.groups,
        "cues_s": cues_s.tolist(),
        "ends_s": ends_s.tolist(),
        "midpoints_s": truth.midpoints_s.tolist(),
        "orientation_rad": truth.orientation_rad,
        "attenuation_speed_m_s": truth.attenuation_speed_m_s,
        "wave_direction_rad": truth.wave_direction_rad,
        "wave_speed_m_s": truth.wave_speed_m_s,
        "links": [
            {"leader": labels[a], "follower": labels[b], "delay_s": delay} for a, b, delay in truth.links
        ],
        "broken": {labels[channel]: kind for channel, kind in truth.broken.items()},
        "lost": {labels[channel]: truth.lost_at_s for channel in truth.lost},
    }


def _write_side_files(paths: list[Path], simulation: Simulation) -> None:
    description, electrodes, events, icms, truth = paths
    info, cues, groups = simulation.info, simulation.markers, simulation.truth.groups
    stated = {"SamplingFrequency": info.rate_hz, "PowerLineFrequency": info.mains_hz or "n/a"}
    for path, fields in ((description, stated), (truth, truth_fields(simulation))):
        path.write_text(json.dumps(fields, indent=1) + "\n", encoding="utf-8")
    x_mm, y_mm = simulation.truth.positions_mm.T
    write_table(electrodes, {"name": info.labels, "x": x_mm, "y": y_mm, "group": groups})
    timing = {"onset": [cue.time for cue in cues], "duration": [cue.duration_s for cue in cues]}
    write_table(events, {**timing, "trial_type": [CUE] * len(cues)})
    medians_ua = np.array([_THRESHOLDS_UA[GROUPS.index(group)] for group in groups])
    thresholds_ua = np.rint(medians_ua * np.random.default_rng(0).lognormal(0, 0.15, len(groups)))
    write_table(icms, {"name": info.labels, "segment": groups, "threshold_ua": thresholds_ua})


def write_simulation(
    simulation: Simulation, path: Path, advance: Callable[[int], None] = lambda _: None
) -> list[Path]:
    """Write the recording and its side files, and return their paths. No existing file is touched.

    `advance` is told the count of samples in each block that is written. If writing fails or is
    interrupted, the new files are removed again.
    """
    if path.suffix.casefold() not in _FORMATS:
        raise InputError(f"Cannot write {path.name}. End its name in one of: {listing(_FORMATS)}.")
    if simulation.endless:
        raise InputError("A file needs an end. Give the scenario a finite number of seconds.")
    write, companions = _FORMATS[path.suffix.casefold()]
    signal_files = [path, *map(path.with_suffix, companions)]
    side_files = {
        path.with_name(path.stem + ending): text for ending, text in _side_files(simulation).items()
    }
    missing = {file: text for file, text in side_files.items() if not _holds(file, text)}

    def seconds() -> Iterator[np.ndarray]:
        for block in simulation.blocks(int(simulation.info.rate_hz)):
            yield block.samples
            advance(len(block.samples))

    path.parent.mkdir(parents=True, exist_ok=True)
    _check_space(path, simulation)
    created: list[Path] = []
    try:
        for new in (*signal_files, *missing):
            _claim(new)
            created.append(new)
        write(path, simulation, seconds())
        for file, text in missing.items():
            file.write_bytes(text)
    except BaseException:
        for new in created:
            new.unlink(missing_ok=True)
        raise
    return [*signal_files, *side_files]


def _side_files(simulation: Simulation) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        paths = {ending: Path(folder, ending) for ending in _SIDE_FILES}
        _write_side_files(list(paths.values()), simulation)
        return {ending: path.read_bytes() for ending, path in paths.items()}


def _holds(path: Path, content: bytes) -> bool:
    """Whether a side file is already there from the same simulation, written in another format."""
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _claim(path: Path) -> None:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path} exists already. Choose another name, or remove it.") from None


def _check_space(path: Path, simulation: Simulation) -> None:
    needed, free = 4 * simulation.length * len(simulation.info.channels), shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"The recording takes {needed / 2**30:.1f} GiB, and {free / 2**30:.1f} are free. Shorten it."
        )
