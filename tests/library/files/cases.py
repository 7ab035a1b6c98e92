"""The same signal in every format and layout, with what a reader should make of it."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path

import edfio
import numpy as np
import scipy.io

from tests.library.files import writers

LENGTH = 5120
STORED = np.random.default_rng(0).integers(-3000, 3000, (LENGTH, 4)).astype(np.int16)
MICROVOLTS = STORED * 0.25
LABELS = ["C3", "C4", "P3", "P4"]
NUMBERS = ["1", "2", "3", "4"]
CHANS = [f"chan{number}" for number in NUMBERS]
PAUSE = 2048  # where a format can hold one, 5 s are missing before this sample
COUNTS = np.arange(LENGTH) + 5000 * (np.arange(LENGTH) >= PAUSE)
PTP_ORIGIN = 1_688_252_801_327_128_558

CASES = {}


@dataclass
class Case:
    path: Path
    labels: list
    data: Path | None = None  # the file with the samples, if not `path`
    options: dict = field(default_factory=dict)
    values: np.ndarray = field(default_factory=lambda: MICROVOLTS)
    markers: list = field(default_factory=list)  # (label, sample)
    paused: bool = False
    survives_a_cut: bool = True


def case(*variants):
    def register(make):
        for variant in variants or [None]:
            name = make.__name__ + ("" if variant is None else f"-{variant}")
            CASES[name] = make if variant is None else lambda folder, variant=variant: make(folder, variant)
        return make

    return register


@case("multiplexed", "vectorized")
def brainvision(folder, layout):
    markers = [
        ("New Segment", "", 0, 1),
        ("Stimulus", "S  1", 300, 1),
        ("Comment", r"left\1 slow", 3000, 500),
    ]
    path = writers.write_brainvision(
        folder / "a.vhdr", STORED, LABELS, markers, by_channel=layout == "vectorized"
    )
    return Case(path, LABELS, path.with_suffix(".eeg"), markers=[("S  1", 300), ("left, slow", 3000)])


@case("edf", "bdf")
def european(folder, suffix):
    file, signal = (edfio.Edf, edfio.EdfSignal) if suffix == "edf" else (edfio.Bdf, edfio.BdfSignal)
    ranges = {"physical_range": (-8000, 8000), "digital_range": (-32000, 32000), "physical_dimension": "uV"}
    signals = [signal(x, 1000, label=label, **ranges) for x, label in zip(MICROVOLTS.T, LABELS, strict=True)]
    annotations = [edfio.EdfAnnotation(0.3, None, "go"), edfio.EdfAnnotation(3.0, 0.5, "arrêt")]
    file(signals, annotations=annotations, data_record_duration=0.256).write(folder / f"a.{suffix}")
    return Case(folder / f"a.{suffix}", LABELS, markers=[("go", 300), ("arrêt", 3000)])


@case("rows", "columns", "big-endian", "half")
def npy(folder, layout):
    dtype = {"big-endian": ">f4", "half": "f2"}.get(layout, "f8")
    values = MICROVOLTS.astype(dtype, order="F" if layout == "columns" else "C")
    np.save(folder / "a.npy", values)
    return Case(folder / "a.npy", NUMBERS, options={"rate_hz": 1000}, values=values.astype(float))


@case()
def nsx_21(folder):
    writers.write_nev(folder / "a.nev", [(9000, 7)], version=(2, 1))
    path = writers.write_nsx(folder / "a.ns2", [(0, STORED)], version=(2, 1))
    return Case(path, CHANS, markers=[("digital:7", 300)])


@case("2.2", "2.3", "3.0", "3.0-small-blocks", "3.0-ptp")
def nsx(folder, kind):
    version = (int(kind[0]), int(kind[2]))
    origin, clock_hz = (PTP_ORIGIN, 10**9) if "ptp" in kind else (600, 30_000)
    starts = range(0, LENGTH, 1 if "ptp" in kind else 16) if len(kind) > 3 else [0, PAUSE]
    ticks = origin + COUNTS * (clock_hz // 1000)
    blocks = [(ticks[start], part) for start, part in zip(starts, np.split(STORED, starts[1:]), strict=True)]
    events = [(ticks[100], None), (ticks[300], 7), (ticks[3000], "go" if version > (2, 2) else 9)]
    writers.write_nev(folder / "a.nev", events, version=version, clock_hz=clock_hz)
    path = writers.write_nsx(folder / "a.ns2", blocks, version=version, clock_hz=clock_hz)
    markers = [("digital:7", 300), ("go" if version > (2, 2) else "digital:9", 3000)]
    return Case(path, CHANS, markers=markers, paused=True)


@case("rate", "timestamps")
def nwb(folder, timing):
    import pynwb

    file = pynwb.NWBFile("test", "a", datetime.datetime(2024, 1, 2, tzinfo=datetime.UTC))
    group = file.create_electrode_group("M1", "array", "M1", file.create_device("array"))
    file.add_electrode_column("label", "name")
    for index, label in enumerate(LABELS):
        file.add_electrode(group=group, location="M1", label=label, rel_x=400.0 * index, rel_y=0.0)
    times = 10 + (COUNTS if timing == "timestamps" else np.arange(LENGTH)) / 1000
    series = pynwb.ecephys.ElectricalSeries(
        name="lfp",
        data=pynwb.H5DataIO(STORED, compression="gzip", chunks=(1000, 2)),
        electrodes=file.create_electrode_table_region([0, 1, 2, 3], "all"),
        conversion=0.25e-6,
        **({"timestamps": times} if timing == "timestamps" else {"starting_time": 10.0, "rate": 1000.0}),
    )
    file.add_acquisition(series)
    file.add_trial(start_time=times[3000], stop_time=times[3500])
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as io:
        io.write(file)
    paused = timing == "timestamps"
    return Case(folder / "a.nwb", LABELS, markers=[("trials", 3000)], paused=paused, survives_a_cut=False)


@case()
def open_ephys(folder):
    counts = COUNTS + 777
    writers.write_open_ephys(
        folder, STORED, counts, [(counts[300], 2), (counts[400], -2)], [(counts[3000], "go")]
    )
    labels, data = [f"CH{number}" for number in NUMBERS], next(folder.rglob("*.dat"))
    return Case(folder, labels, data, markers=[("ttl:2", 300), ("go", 3000)], paused=True)


@case()
def open_ephys_continuous(folder):
    counts = COUNTS + 777
    writers.write_continuous(folder, STORED, counts[::1024], [(counts[300], 2, 1), (counts[400], 2, 0)])
    (folder / "messages.events").write_text(f"777 Software time: 777@1000Hz\n{counts[3000]} go\n")
    labels, data = [f"CH{number}" for number in NUMBERS], folder / "100_CH2.continuous"
    return Case(folder, labels, data, markers=[("ttl:2", 300), ("go", 3000)], paused=True)


@case("a.rhd", "a.rhs", "signals", "channels")
def intan(folder, kind, counts=COUNTS):
    attached, analog, digital = "." in kind, STORED[:, 0].astype(int) + 32768, (STORED[:, 1] > 0).astype(int)
    path = folder / (kind if attached else "info.rhd")
    writers.write_intan(path, STORED, analog, digital, layout="attached" if attached else kind, times=counts)
    labels = [*(f"A-00{number}" for number in range(4)), "ANALOG-IN-01", "DIGITAL-IN-02"]
    values = np.column_stack([STORED * 0.195, STORED[:, 0] * 312.5, digital])
    return Case(path, labels, path if attached else min(folder.glob("amp*")), values=values, paused=True)


@case("plain", "compressed", "fieldtrip")
def mat5(folder, kind):
    content = {"Fs": 1000, "labels": LABELS, "t": np.arange(LENGTH) / 1000, "x": MICROVOLTS}
    if kind == "fieldtrip":
        trials = np.empty(1, object)
        trials[0] = MICROVOLTS.T
        content = {"data": {"fsample": 1000.0, "label": np.array(LABELS, object), "trial": trials}}
    scipy.io.savemat(folder / "a.mat", content, do_compression=kind != "plain")
    return Case(folder / "a.mat", LABELS)


@case("rows", "columns")
def mat73(folder, layout):
    matrix = MICROVOLTS if layout == "rows" else MICROVOLTS.T
    return Case(
        writers.write_mat73(folder / "a.mat", "lfp", matrix, 1000, LABELS), LABELS, survives_a_cut=False
    )


@case("bare", "timed")
def csv(folder, kind):
    path = folder / "a.csv"
    if kind == "bare":
        np.savetxt(path, MICROVOLTS, "%.2f", ",")
        return Case(path, NUMBERS, options={"rate_hz": 1000})
    rows = np.column_stack([COUNTS / 1000, MICROVOLTS])
    np.savetxt(path, rows, "%.3f", ",", header=",".join(["time", *LABELS]), comments="")
    return Case(path, LABELS, paused=True)


@case()
def xdf(folder):
    return Case(writers.write_xdf(folder / "a.xdf", MICROVOLTS, LABELS), LABELS)
