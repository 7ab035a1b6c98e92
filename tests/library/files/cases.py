"""The same signal in every format and layout, with what a reader should make of it."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path

import edfio
import numpy as np
import scipy.io

from tests.library.files import maker_writers, writers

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
    cut_refusal: str = ""  # for a format that cannot be read once it is cut off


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
    return Case(folder / "a.nwb", LABELS, markers=[("trials", 3000)], paused=paused, cut_refusal="as HDF5")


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
        writers.write_mat73(folder / "a.mat", "lfp", matrix, 1000, LABELS), LABELS, cut_refusal="as HDF5"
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


@case("multiplexed", "vectorized")
def brainvision_text(folder, layout):
    path = brainvision(folder, layout).path
    by_channel = layout == "vectorized"
    text = path.read_text("utf-8").replace("=BINARY", "=ASCII").replace(",0.25,", ",1,")
    skipped = f"SkipLines={int(not by_channel)}\nSkipColumns={int(by_channel)}"
    path.write_text(f"{text}[ASCII Infos]\nDecimalSymbol=,\n{skipped}\n", "utf-8")
    rows = np.vstack([LABELS, np.char.replace(MICROVOLTS.astype(str), ".", ",")])
    np.savetxt(path.with_suffix(".eeg"), rows.T if by_channel else rows, "%s")
    return Case(path, LABELS, path.with_suffix(".eeg"), markers=[("S  1", 300), ("left, slow", 3000)])


@case()
def v_amp(folder):
    stored = np.column_stack([STORED, np.arange(LENGTH)])
    path = writers.write_brainvision(folder / "a.ahdr", stored, LABELS, [("Stimulus", "go", 300, 1)])
    return Case(path, LABELS, path.with_suffix(".eeg"), markers=[("go", 300)])


@case()
def npy_wide(folder):
    np.save(folder / "a.npy", np.ascontiguousarray(MICROVOLTS.T))
    return Case(folder / "a.npy", NUMBERS, options={"rate_hz": 1000})


@case()
def mat4(folder):
    scipy.io.savemat(folder / "a.mat", {"fs": 1000.0, "labels": LABELS, "x": MICROVOLTS}, format="4")
    return Case(folder / "a.mat", LABELS, cut_refusal="MATLAB")


@case()
def ripple(folder):
    blocks = [(600, STORED[:PAUSE]), (600 + 30 * COUNTS[PAUSE], STORED[PAUSE:])]
    writers.write_nev(folder / "a.nev", [(9600, 7)], version=(2, 2))
    path = writers.write_nsx(folder / "a.nf3", blocks, version=(2, 2))
    return Case(path, CHANS, markers=[("digital:7", 300)], paused=True)


@case()
def fif(folder):
    import mne

    raw = mne.io.RawArray(MICROVOLTS.T / 1e6, mne.create_info(LABELS, 1000, "ecog"), 777, verbose="error")
    raw.set_annotations(mne.Annotations([0.25, 3], [0, 0.5], ["go", "BAD_chewing"]))
    raw.save(folder / "a_raw.fif", fmt="double", verbose="error")
    return Case(folder / "a_raw.fif", LABELS, markers=[("go", 250), ("BAD_chewing", 3000)])


@case()
def eeglab(folder):
    path = maker_writers.write_eeglab(
        folder / "a.set", MICROVOLTS, LABELS, [("go", 300, 0), ("stop", 3000, 9)]
    )
    return Case(path, LABELS, path.with_suffix(".fdt"), markers=[("go", 300), ("stop", 3000)])


@case()
def mef(folder):
    path = maker_writers.write_mef(folder / "a.mefd", STORED, LABELS, COUNTS, [(COUNTS[3000], "go")])
    data = max(path.rglob("*.tmet"))
    return Case(path, LABELS, data, markers=[("Note: go", 3000)], paused=True, cut_refusal="MEF 3.*cut off")


@case()
def plexon(folder):
    counts, starts = COUNTS + 777, [0, 100, 1100, PAUSE, PAUSE + 7, 4200]
    path = maker_writers.write_plexon(folder / "a.plx", STORED, counts, [(counts[3000], 7)], starts)
    return Case(path, [f"FP0{number}" for number in NUMBERS], markers=[("Strobed:7", 3000)], paused=True)


@case("tev", "sev")
def tdt(folder, kind):
    separate = ["LFP1"] * (kind == "sev")
    path = maker_writers.write_tdt(
        folder, {"LFP1": MICROVOLTS}, COUNTS + 500, [(COUNTS[3000] + 500, 7)], separate
    )
    labels, data = [f"LFP1 {number}" for number in NUMBERS], max(path.glob(f"*.{kind}"))
    return Case(path, labels, data, markers=[("Cue_:7", 3000)], paused=True)


@case()
def neuralynx(folder):
    times_us = 1_700_000_000_000_000 + 1000 * COUNTS
    for label, column in zip(LABELS, STORED.T, strict=True):
        maker_writers.write_ncs(folder / f"{label}.ncs", column, times_us[::512])
    maker_writers.write_neuralynx_events(folder / "Events.nev", [(times_us[3000], "go")])
    return Case(folder, LABELS, folder / "C4.ncs", markers=[("go", 3000)], paused=True)


@case()
def spikeglx(folder):
    path = maker_writers.write_spikeglx(folder, STORED, 4 * (np.arange(2 * LENGTH) // 200 == 30))
    values = np.column_stack([STORED * 4.6875, np.zeros(LENGTH)])
    return Case(path, ["LF0", "LF1", "LF2", "LF3", "SY0"], values=values, markers=[("ttl:2", 3000)])


@case()
def percept(folder):
    path = maker_writers.write_percept(folder / "a.json", MICROVOLTS, LABELS, COUNTS, first_ms=3_276_000)
    return Case(path, LABELS, paused=True, cut_refusal="no whole Medtronic Percept")
