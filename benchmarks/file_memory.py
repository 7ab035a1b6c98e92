"""The peak memory of reading a file from start to end, at one length and at ten times that, by format."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import edfio
import mne
import numpy as np
import scipy.io

from benchmarks.harness import Row
from tests.library.files import maker_writers, writers

CHANNELS, LENGTH = 64, 2**16  # at 1 kHz: 8 MB of counts, and 84 MB at ten times the length
LABELS = [f"E{number}" for number in range(CHANNELS)]

_PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
_READ = """import sys, rtlfp.files
for block in rtlfp.files.open_recording(sys.argv[1], rate_hz=1000).blocks(): pass
"""
_READ_WITH_SCIPY = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1])\n"


def _ptp(folder: Path, samples: np.ndarray) -> Path:
    path = writers.write_nsx(folder / "a.ns2", [(0, samples[:1])], version=(3, 0), clock_hz=10**9)
    blocks = np.ones(
        len(samples), [("flag", "u1"), ("tick", "<u8"), ("size", "<u4"), ("row", "<i2", CHANNELS)]
    )
    blocks["tick"], blocks["row"] = 10**6 * np.arange(len(samples)), samples
    with path.open("ab") as file:
        blocks[1:].tofile(file)
    return path


def _edf(folder: Path, samples: np.ndarray) -> Path:
    signals = [edfio.EdfSignal(column * 1.0, 1024) for column in samples.T]
    edfio.Edf(signals).write(folder / "a.edf")
    return folder / "a.edf"


def _npy(folder: Path, samples: np.ndarray) -> Path:
    np.save(folder / "a.npy", samples)
    return folder / "a.npy"


def _mat(folder: Path, samples: np.ndarray) -> Path:
    scipy.io.savemat(folder / "a.mat", {"lfp": samples, "t": np.arange(len(samples)) / 1000})
    return folder / "a.mat"


def _text(folder: Path, samples: np.ndarray) -> Path:
    rows = [",".join(map(str, row)) for row in samples[:1024].tolist()]
    lines = (f"{n / 1000:.2f},{rows[n % 1024]}\n" for n in range(len(samples)))
    (folder / "a.csv").write_text(",".join(["time", *LABELS]) + "\n" + "".join(lines))
    return folder / "a.csv"


def _fif(folder: Path, samples: np.ndarray) -> Path:
    raw = mne.io.RawArray(samples.T, mne.create_info(LABELS, 1000, "ecog"), verbose="error")
    return raw.save(folder / "a_raw.fif", verbose="error")[0]


def _nwb(folder: Path, samples: np.ndarray) -> Path:
    from rtlfp.files import open_recording
    from rtlfp.files.export.nwb import write_nwb

    write_nwb(
        open_recording(path := _npy(folder, samples), rate_hz=1000), path, folder / "a.nwb", lambda _: None
    )
    return folder / "a.nwb"


def _neuralynx(folder: Path, samples: np.ndarray) -> Path:
    for label, column in zip(LABELS, samples.T, strict=True):
        maker_writers.write_ncs(folder / f"{label}.ncs", column, 1000 * np.arange(0, len(samples), 512))
    return folder


WRITERS: dict[str, Callable[[Path, np.ndarray], Path]] = {
    "NSx": lambda folder, x: writers.write_nsx(folder / "a.ns2", [(0, x)]),
    "NSx with PTP": _ptp,
    "Ripple": lambda folder, x: writers.write_nsx(folder / "a.nf3", [(0, x)]),
    "BrainVision": lambda folder, x: writers.write_brainvision(folder / "a.vhdr", x, LABELS),
    "EDF": _edf,
    "XDF": lambda folder, x: writers.write_xdf(folder / "a.xdf", x, LABELS),
    "NWB": _nwb,
    "Open Ephys": lambda folder, x: writers.write_open_ephys(folder, x, np.arange(len(x))),
    "older Open Ephys": lambda folder, x: writers.write_continuous(folder, x, np.arange(0, len(x), 1024)),
    "Intan": lambda folder, x: writers.write_intan(folder / "a.rhd", x, x[:, 0], 0 * x[:, 0]),
    "MATLAB 5": _mat,
    "MATLAB 7.3": lambda folder, x: writers.write_mat73(folder / "a.mat", "lfp", x, 1000, LABELS),
    "NumPy": _npy,
    "text": _text,
    "FIF": _fif,
    "EEGLAB": lambda folder, x: maker_writers.write_eeglab(folder / "a.set", x, LABELS),
    "MEF": lambda folder, x: maker_writers.write_mef(folder / "a.mefd", x, LABELS, np.arange(len(x))),
    "Neuralynx": _neuralynx,
    "SpikeGLX": lambda folder, x: maker_writers.write_spikeglx(folder, x, np.zeros(2 * len(x))),
    "Plexon": lambda folder, x: maker_writers.write_plexon(folder / "a.plx", x, np.arange(len(x))),
    "TDT": lambda folder, x: maker_writers.write_tdt(folder, {"LFP1": x}, np.arange(len(x))),
}


def _peak_mb(script: str, path: Path) -> float:
    done = subprocess.run([sys.executable, "-c", script + _PEAK, path], stdout=subprocess.PIPE, check=True)
    return int(done.stdout) * 1024 / 1e6


def measure() -> Iterator[Row]:
    samples = np.random.default_rng(0).integers(-3000, 3000, (10 * LENGTH, CHANNELS), np.int16)
    for name, write in WRITERS.items():
        scripts = {name: _READ} | ({"MATLAB 5, by SciPy": _READ_WITH_SCIPY} if write is _mat else {})
        peaks = []
        for length in (LENGTH, 10 * LENGTH):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder), samples[:length])
                peaks.append([_peak_mb(script, path) for script in scripts.values()])
        for work, short, long in zip(scripts, *peaks, strict=True):
            yield Row(
                f"Reading {work}, against a tenth of the length",
                f"{long:.0f} MB",
                f"{short:.0f} MB",
                f"{long / short:.2f}x",
            )
