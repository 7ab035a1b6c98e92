"""MATLAB's `.mat`: a matrix in microvolts, and perhaps its rate, times and labels."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import check_channel_count, choose, require_rate
from rtlfp.files.formats.mat.variables import MatArray, variables
from rtlfp.files.formats.matrices import ORIENTATIONS, counts_up, mark_auxiliary, time_axis
from rtlfp.files.formats.runs import SegmentedRecording
from rtlfp.files.formats.timing import SampleTiming, plausible_timing, timing_at
from rtlfp.model.channels import describe_bare
from rtlfp.model.stream import StreamInfo

_SIGNALS = re.compile(r"lfps?|data|signals?|eeg|ecog|ieeg|raw|samples|trial")
_TIMES = re.compile(r"(t|ts|tt|times?|timestamps?|timeaxis|t(ime)?vec(tor)?)(s|sec|ms)?")
_RATES = re.compile(r"(fs|sr|srate|rate|fsample|sfreq|samp(le|ling)?(rate|freq|frequency))(hz)?")
_LABELS = re.compile(r"(ch|chan|channel)?(labels?|names)|channels")
_INDEX = re.compile(r"[({]\d+[)}]")
_PROBED_VALUES = 2**14


def open_mat(path: Path, *, rate_hz: float | None, stream: str | None) -> SegmentedRecording:
    """`stream` is a variable, `rows`, `columns`, or both as in `lfp:rows`."""
    wanted, _, orientation = (stream or "").partition(":")
    with variables(path) as found:
        if wanted in ORIENTATIONS and wanted not in found:
            wanted, orientation = "", wanted
        arrays = {name: array for name, array in found.items() if isinstance(array, MatArray)}
        name, array = choose(path, _signals(arrays, everything=bool(wanted)), wanted or None)
        labels = _labels(name, {key: lines for key, lines in found.items() if isinstance(lines, list)})
        clocks = {
            key: arrays[key]
            for key in _nearest(name, (key for key in arrays if _describes(key, _TIMES, name)))
            if key != name and math.prod(arrays[key].shape) == max(arrays[key].shape) > 2
        }
        if (
            not orientation
            and array.shape[0] == array.shape[1]
            and labels
            and _key(name) in ("trial", "data")
        ):
            orientation = "rows"  # as FieldTrip and EEGLAB have it
        axis, oriented = time_axis(
            path,
            array.shape,
            orientation or None,
            prefix=f"{name}:",
            channel_counts=[len(lines) for lines in labels[:1]],
            sample_counts=[max(times.shape) for times in clocks.values()],
        )
        length, count = array.shape[axis], check_channel_count(path, array.shape[1 - axis])
        numbered = [str(number + 1) for number in range(count)]
        channels, notes = describe_bare(next((lines for lines in labels if len(lines) == count), numbered))
        clock = next((key for key, times in clocks.items() if max(times.shape) == length), None)
        timing, timed = _timing(path, arrays, name, clock, rate_hz)
        chosen = f"The signal is the variable {name}, in µV. --stream VARIABLE takes another."
        info = StreamInfo(path.name, timing.rate_hz, channels, notes=(chosen, *oriented, *notes, *timed))
        recording = array.recording(info, axis)
    recording.set_runs([(at, time - timing.runs[0][1]) for at, time in timing.runs if at < recording.length])
    mark_auxiliary(recording)
    return recording


def _key(name: str) -> str:
    """The last word of a name such as `data.label{3}`."""
    return _INDEX.sub("", name).replace("_", "").rpartition(".")[2].casefold()


def _describes(name: str, pattern: re.Pattern[str], signal: str) -> bool:
    """Whether a name is like `fs`, or like `fs_lfp` for the signal `lfp`."""
    key, own = _key(name), _key(signal)
    return any(pattern.fullmatch(text) for text in (key, key.removeprefix(own), key.removesuffix(own)))


def _distance(name: str, signal: str) -> tuple[int, bool, bool]:
    """How far a variable lies from the signal: by structs, then by its index, then by sharing no name."""
    own, other = (text.split(".")[:-1] for text in (signal, name))
    shared = next(
        (n for n, (a, b) in enumerate(zip(own, other, strict=False)) if a != b), min(len(own), len(other))
    )
    unnamed = len(_key(signal)) < 3 or _key(signal) not in _key(name)
    return len(own) + len(other) - 2 * shared, _INDEX.findall(name) != _INDEX.findall(signal), unnamed


def _nearest(signal: str, names: Iterable[str]) -> list[str]:
    distances = {name: _distance(name, signal) for name in names}
    least = min(distances.values(), default=None)
    return [name for name, distance in distances.items() if distance == least]


def _signals(arrays: Mapping[str, MatArray], everything: bool) -> Mapping[str, MatArray]:
    """The long matrices that are no times, counters or codes. Of those, any that is named like a signal."""
    matrices = {name: array for name, array in arrays.items() if len(array.shape) == 2 < max(array.shape)}
    if everything:
        return matrices
    longest = max((max(array.shape) for array in matrices.values()), default=0)
    long = {
        n: a for n, a in matrices.items() if max(a.shape) > longest / 100 and not _TIMES.fullmatch(_key(n))
    }
    varied = {name: array for name, array in long.items() if not _is_code(array)} or long
    return {name: array for name, array in varied.items() if _named_as_signal(name, array)} or varied


def _named_as_signal(name: str, array: MatArray) -> bool:
    """A plain vector `trial` or `samples` is more often a table's column than a signal."""
    column = min(array.shape) == 1 and not name.endswith("}") and _key(name) in ("trial", "samples")
    return bool(_SIGNALS.fullmatch(_key(name))) and not column


def _is_code(array: MatArray) -> bool:
    """Whether a vector counts up or holds its values, as the number or condition of a trial does."""
    if min(array.shape) > 1 or len(values := array.values(0, _PROBED_VALUES)) < 3:
        return False
    return bool(counts_up(values[None, :, None])[0] or np.mean(values[1:] == values[:-1]) > 0.9)


def _labels(signal: str, texts: Mapping[str, list[str]]) -> list[list[str]]:
    """Each cell array, character matrix or field with a name like `labels`: the nearest first."""
    lists: dict[str, list[str]] = {}
    for name, lines in texts.items():
        if _describes(name, _LABELS, signal):
            lists.setdefault(re.sub(r"[({]\d+[)}](?=[^({]*$)", "", name), []).extend(lines)
    return [lists[name] for name in sorted(lists, key=lambda name: _distance(name, signal))]


def _timing(
    path: Path, arrays: Mapping[str, MatArray], signal: str, clock: str | None, given_hz: float | None
) -> tuple[SampleTiming, tuple[str, ...]]:
    """A rate in another struct, such as FieldTrip's `hdr.Fs`, may be that from before resampling."""
    scalars = [n for n, a in arrays.items() if a.shape == (1, 1) and _describes(n, _RATES, signal)]
    rates = {name: float(rate) for name in _nearest(signal, scalars) for rate in arrays[name].values(0, 1)}
    stated = listing(f"{name} = {rate:g}" for name, rate in rates.items())
    times = arrays[clock] if clock else None
    length = max(times.shape) if times else 0
    if times and not len(times.values(length - 1, length)):  # it is cut off
        times = None
    if given_hz is not None:
        timing = timing_at(times.values, length, given_hz) if times else None
        differs = bool(rates) and given_hz not in rates.values()
        notes = (f"The file has {stated}; the given {given_hz:g} Hz is used.",) * differs
        return timing or SampleTiming(given_hz, [(0, 0.0)]), notes
    for name, rate_hz in rates.items():
        if times and (timing := timing_at(times.values, length, rate_hz)):
            return timing, (timing.note(f"The variable {name}"),)
    timing = plausible_timing(times.values, length) if times else None
    if timing and clock and all(_distance(name, signal)[0] > _distance(clock, signal)[0] for name in rates):
        return timing, (timing.note(f"The variable {clock}"),)
    if timing or len(set(rates.values())) > 1:
        shown = f", but {clock} gives {timing.rate_hz:g} Hz" if timing else ""
        raise InputError(f"{path} has {stated}{shown}. Give the right rate with --rate HZ.")
    timing = SampleTiming(require_rate(path, next(iter(rates.values()), None)), [(0, 0.0)])
    return timing, (timing.note(f"The variable {next(iter(rates))}"),)
