"""Intan's `.rhd` and `.rhs`: amplifiers, analog inputs and digital inputs, in any of the three layouts."""

import dataclasses
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, read_array
from rtlfp.files.formats.runs import Pages, SegmentedRecording, counter_runs
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo

_RHD, _RHS = 0xC6912702, 0xD69127AC
_RHD_KINDS = ("amplifier", "auxiliary", "supply", "analogin", "digitalin", "digitalout")
_RHS_KINDS = ("amplifier", "", "", "analogin", "analogout", "digitalin", "digitalout")
_READ = {
    "amplifier": "amp",
    "analogin": "board",
    "digitalin": "board",
}  # with the prefix of a channel's own file
_AMPLIFIER_UV = 0.195
_ANALOG_V = {0: (50.354e-6, 0), 1: (152.59e-6, 32768)}  # step and zero, by board
_CONTROLLER_V = (312.5e-6, 32768)


@dataclass(frozen=True)
class _Input:
    name: str  # the hardware's own, such as A-003
    label: str
    order: int
    kind: str


@dataclass(frozen=True)
class _Header:
    rate_hz: float
    mains_hz: float | None
    analog_v: tuple[float, int]
    inputs: list[_Input]  # those that are read, in the order of `_READ`
    block: np.dtype  # of a file that holds its samples itself
    size: int
    auxiliaries: int  # inputs on the headstages, which are not read


class _Cursor:
    def __init__(self, content: bytes) -> None:
        self._content, self.at = content, 0

    def take(self, layout: str) -> tuple:
        values = struct.unpack_from("<" + layout, self._content, self.at)
        self.at += struct.calcsize("<" + layout)
        return values

    def text(self) -> str:
        (size,) = self.take("I")
        return "" if size == 0xFFFFFFFF else self.take(f"{size}s")[0].decode("utf-16-le", "replace")


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        cursor = _Cursor(file.read(limits.MAX_HEADER_BYTES))
    magic, major, minor, rate_hz = cursor.take("I2hf")
    if magic not in (_RHD, _RHS):
        raise ValueError("it does not begin like an Intan file")
    rhs = magic == _RHS
    (notch,) = cursor.take("34xh24x" if rhs else "26xh8x")
    for _ in range(3):
        cursor.text()
    extra = cursor.take("h")[0] if rhs or (major, minor) >= (1, 1) else 0  # DC amplifiers, or thermometers
    board = cursor.take("h")[0] if rhs or (major, minor) >= (1, 3) else 0
    if rhs or major >= 2:
        cursor.text()
    inputs = _inputs(cursor, rhs)
    block = _block_type(inputs, rhs, 128 if rhs or major >= 2 else 60, extra)
    analog_v = _CONTROLLER_V if rhs else _ANALOG_V.get(board, _CONTROLLER_V)
    read = [entry for kind in _READ for entry in inputs if entry.kind == kind]
    auxiliaries = sum(entry.kind == "auxiliary" for entry in inputs)
    return _Header(rate_hz, {1: 50.0, 2: 60.0}.get(notch), analog_v, read, block, cursor.at, auxiliaries)


def _inputs(cursor: _Cursor, rhs: bool) -> list[_Input]:
    inputs = []
    for _ in range(cursor.take("h")[0]):
        cursor.text(), cursor.text()
        enabled, count = cursor.take("2h2x")
        for _ in range(count if enabled else 0):
            name, label = cursor.text(), cursor.text()
            order, kind, saved = cursor.take("H2x2H22x" if rhs else "H2x2H20x")
            if saved:
                inputs.append(_Input(name, label or name, order, (_RHS_KINDS if rhs else _RHD_KINDS)[kind]))
    return inputs


def _block_type(inputs: list[_Input], rhs: bool, size: int, extra: int) -> np.dtype:
    def count(kind: str) -> int:
        return sum(entry.kind == kind for entry in inputs)

    if rhs:
        between = count("amplifier") * size * (2 if extra else 1)  # DC amplifiers and stimulation
    else:
        between = count("auxiliary") * size // 4 + count("supply") + extra
    shapes = {
        "amplifier": (count("amplifier"), size),
        "between": (between,),
        "analogin": (count("analogin"), size),
        "analogout": (count("analogout"), size),
        "digitalin": (min(1, count("digitalin")), size),
        "digitalout": (min(1, count("digitalout")), size),
    }
    return np.dtype([("time", "<i4", size), *((name, "<u2", shape) for name, shape in shapes.items())])


class IntanRecording(SegmentedRecording):
    """`info.rhd` has its samples in `.dat` files beside it: one for each kind of input, or for each input."""

    def __init__(self, path: Path) -> None:
        self._path, self._header = path.absolute(), _read_header(path)
        header, count = self._header, check_channel_count(path, len(self._header.inputs))
        self._attached = path.stat().st_size > header.size
        self.info = _describe(path, header)
        if self._attached:
            unit = header.block["time"].shape[0]
            blocks, cut_off = divmod(path.stat().st_size - header.size, header.block.itemsize)
            self.length = blocks * unit
            runs = counter_runs(lambda start, stop: self._blocks(start, stop)["time"][:, 0], blocks, unit)
            self._note_other_parts(runs[0][1], runs[-1][1] + self.length - runs[-1][0])
        else:
            self._extra = self._extra_columns()
            self._files = [self._file(entry) for entry in header.inputs]
            times = path.with_name("time.dat")
            lengths = {file.stat().st_size / (2 * width) for file, width, _ in self._files}
            unit, self.length, cut_off = 1, int(min(lengths)), lengths != {int(min(lengths))}
            timed = min(self.length, times.stat().st_size // 4) if times.is_file() else 0
            runs = counter_runs(
                lambda start, stop: read_array(times, 4 * start, "<i4", stop - start), timed, 1
            )
        self.set_runs([(sample, (tick - runs[0][1]) / header.rate_hz) for sample, tick in runs])
        self.add_notes(*[CUT_OFF] * bool(cut_off))
        self._pages = Pages(
            self._from_blocks if self._attached else self._from_files, self.length, count, unit
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _note_other_parts(self, first: int, stop: int) -> None:
        """The recorder begins a new file every few minutes, named by the time, and its counter runs on."""
        header, step = self._header, self._header.block["time"].shape[0]
        files = sorted(self._path.parent.glob(f"*{self._path.suffix}"))
        place = files.index(self._path) if self._path in files else len(files)
        for file in files[max(0, place - 1) : place + 2]:
            blocks, rest = divmod(file.stat().st_size - header.size, header.block.itemsize)
            if file == self._path or blocks < 1 or (rest and file < self._path):
                continue
            at = header.size + (blocks - 1) * header.block.itemsize * (file < self._path)
            tick = int(read_array(file, at, "<i4", 1)[0])
            if tick == (first - step if file < self._path else stop):
                how = "began" if file < self._path else "continues"
                self.add_notes(f"This is one part of a session, which {how} in {file.name}.")

    def _extra_columns(self) -> int:
        """The recorder can put the auxiliary inputs into amplifier.dat, and its header does not say so."""
        data, times, extra = (
            self._path.with_name("amplifier.dat"),
            self._path.with_name("time.dat"),
            self._header.auxiliaries,
        )
        if not extra or not data.is_file() or data.with_name("auxiliary.dat").is_file():
            return 0
        count, values = (
            sum(entry.kind == "amplifier" for entry in self._header.inputs),
            data.stat().st_size // 2,
        )
        timed = times.stat().st_size // 4 if times.is_file() else 0
        for added in (0, extra):
            if values == timed * (count + added):
                return added
        rows = min(values // (count + extra), 1024)
        last = read_array(data, 0, "<i2", rows * (count + extra)).reshape(rows, count + extra)[:, count:]
        if rows > 1 and np.mean(last[1:] == last[:-1]) > 0.7:  # they are sampled at a quarter of the rate
            return extra
        if timed:
            return min((0, extra), key=lambda added: abs(values - timed * (count + added)))
        return extra if values % max(1, count) and not values % (count + extra) else 0

    def _blocks(self, start: int, stop: int) -> np.ndarray:
        block = self._header.block
        return read_array(self._path, self._header.size + start * block.itemsize, block, stop - start)

    def _from_blocks(self, start: int, stop: int) -> np.ndarray:
        unit = self._header.block["time"].shape[0]
        blocks = self._blocks(start // unit, stop // unit)
        bits = np.array(
            [entry.order % 16 for entry in self._header.inputs if entry.kind == "digitalin"], np.int32
        )
        parts = (
            blocks["amplifier"].astype(np.int32) - 32768,
            blocks["analogin"],
            blocks["digitalin"] >> bits[:, None] & 1,
        )
        return np.concatenate(parts, axis=1).transpose(0, 2, 1).reshape(stop - start, -1)

    def _file(self, entry: _Input) -> tuple[Path, int, int | None]:
        """The file with this input, its number of columns, and the input's column; None for a packed bit."""
        shared = self._path.with_name(f"{entry.kind}.dat")
        if shared.is_file():
            peers = [other for other in self._header.inputs if other.kind == entry.kind]
            width = len(peers) + self._extra * (entry.kind == "amplifier")
            return (shared, 1, None) if entry.kind == "digitalin" else (shared, width, peers.index(entry))
        own = self._path.parent / Path(f"{_READ[entry.kind]}-{entry.name}.dat").name
        if not own.is_file():
            raise InputError(
                f"{self._path} holds no samples, and neither {shared.name} nor {own.name} is beside it. "
                "Copy the whole folder."
            )
        return own, 1, 0

    def _from_files(self, start: int, stop: int) -> np.ndarray:
        samples, loaded = np.empty((stop - start, len(self._files)), np.int32), {}
        for index, (entry, (file, width, column)) in enumerate(
            zip(self._header.inputs, self._files, strict=True)
        ):
            if file not in loaded:
                dtype = "<i2" if entry.kind == "amplifier" else "<u2"
                loaded[file] = read_array(file, 2 * width * start, dtype, width * (stop - start)).reshape(
                    -1, width
                )
            samples[:, index] = (
                loaded[file][:, 0] >> entry.order % 16 & 1 if column is None else loaded[file][:, column]
            )
        return samples


def _describe(path: Path, header: _Header) -> StreamInfo:
    step_v, zero = header.analog_v
    scales = {
        "amplifier": ("µV", "ephys", _AMPLIFIER_UV, 0),
        "analogin": ("V", "adc", step_v, -zero * step_v),
    }
    units, types, gains, offsets = zip(
        *(scales.get(entry.kind, ("", "digital", 1, 0)) for entry in header.inputs), strict=True
    )
    channels, notes = describe(
        [entry.label for entry in header.inputs], units, types, gains=gains, offsets=offsets
    )
    channels = tuple(
        dataclasses.replace(channel, group=entry.name.partition("-")[0]) if channel.electrode else channel
        for channel, entry in zip(channels, header.inputs, strict=True)
    )
    return StreamInfo(path.name, header.rate_hz, channels, mains_hz=header.mains_hz, notes=notes)


def open_intan(path: Path) -> IntanRecording:
    return IntanRecording(path)
