"""What every reader must do, whatever the format."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.registry import FORMATS
from tests.library.files.cases import CASES, COUNTS, LENGTH, PAUSE


def test_gives_the_signal_that_was_written(case):
    recording = open_recording(str(case.path), **case.options)
    assert (recording.length, recording.info.rate_hz, recording.info.labels) == (LENGTH, 1000, case.labels)
    np.testing.assert_allclose(recording.info.physical(recording.read(0, LENGTH)), case.values, atol=1e-6)
    assert [(marker.label, marker.sample) for marker in recording.markers] == case.markers
    assert recording.breaks == ((PAUSE,) if case.paused else ())
    stamps = recording.stamps(0, LENGTH)
    np.testing.assert_allclose(
        stamps - stamps[0], (COUNTS if case.paused else np.arange(LENGTH)) / 1000, atol=1e-9
    )
    for marker in recording.markers:
        assert marker.time == pytest.approx(stamps[marker.sample], abs=1e-6)
    assert not any("cut off" in note for note in recording.info.notes)


def test_any_part_equals_that_part_of_the_whole(case):
    """The file's length is a multiple of the chunk, or under one: no sample is lost or repeated."""
    recording = open_recording(case.path, **case.options)
    whole, stamps = recording.read(0, LENGTH), recording.stamps(0, LENGTH)
    assert whole.dtype.isnative and whole.dtype != np.float16
    copy = pickle.loads(pickle.dumps(open_recording(case.path, **case.options)))
    spans = np.sort(np.random.default_rng(1).integers(0, LENGTH, (20, 2))).tolist()
    for start, stop in [
        *spans,
        (0, 0),
        (0, 1),
        (PAUSE - 1, PAUSE + 1),
        (LENGTH - 1, LENGTH),
        (LENGTH, LENGTH),
    ]:
        np.testing.assert_array_equal(copy.read(start, stop), whole[start:stop], strict=True)
        np.testing.assert_array_equal(copy.stamps(start, stop), stamps[start:stop])
    for size in (77, 1024, LENGTH, 10 * LENGTH):
        blocks = list(recording.blocks(size))
        np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), whole)
        assert sum((block.markers for block in blocks), ()) == recording.markers
        assert sum(block.after_gap for block in blocks) == case.paused


def test_a_cut_off_file_gives_all_that_is_whole(case):
    """A recording was cut off by a crash."""
    data = case.data or case.path
    content = data.read_bytes()
    data.write_bytes(content[: -1107 if data.suffix != ".csv" else content.index(b",", -1107)])
    if case.cut_refusal:
        with pytest.raises(InputError, match=case.cut_refusal):
            open_recording(case.path, **case.options)
        return
    recording = open_recording(case.path, **case.options)
    assert LENGTH - 1024 <= recording.length < LENGTH
    values = recording.info.physical(recording.read(0, recording.length))
    np.testing.assert_allclose(values, case.values[: recording.length], atol=1e-6)
    assert any("cut off" in note for note in recording.info.notes)


def _damage(content, random):
    """Bytes changed, mostly in the header; a field set to an extreme; or the end cut off."""
    damaged = bytearray(content)
    reach = min(len(content), random.choice([64, 700, 3000, len(content)]))
    kind = random.integers(4)
    if kind == 0:
        return content[: random.integers(reach)]
    for at in random.integers(reach, size=random.integers(1, 5)):
        extreme = [b"\xff\xff\xff\xff", b"\0\0\0\0", b"\xff\xff\xff\x7f", b"9e99", b"-1  "][
            random.integers(5)
        ]
        patch = extreme if kind == 1 else random.bytes(1)
        damaged[at : at + len(patch)] = patch
    return bytes(damaged)


def fuzz(case, folder, rounds, seed=0):
    random = np.random.default_rng(seed)
    files = {file: file.read_bytes() for file in sorted(folder.rglob("*")) if file.is_file()}
    for _ in range(rounds):
        file = list(files)[random.integers(len(files))]
        file.write_bytes(_damage(files[file], random))
        try:
            recording = open_recording(case.path, **case.options)
            blocks = list(recording.blocks())
        except InputError as error:
            assert str(error).endswith((".", "?"))
        else:
            assert sum(len(block.samples) for block in blocks) == recording.length
            assert all(
                block.samples.shape == (len(block.stamps), len(recording.info.channels)) for block in blocks
            )
            assert all(0 <= marker.sample < recording.length for marker in recording.markers)
            assert all(np.isfinite([c.gain, c.offset]).all() for c in recording.info.channels)
        file.write_bytes(files[file])


# Libraries parse the formats that are left out, and the XDF reader has fuzz tests of its own.
OTHERS = ("nwb", "mat73", "mat4", "xdf", "fif", "eeglab", "mef", "plexon", "tdt", "spikeglx")
OWN_PARSERS = [name for name in CASES if not name.startswith(OTHERS)]


@pytest.mark.parametrize("name", OWN_PARSERS)
def test_a_damaged_file_is_read_or_refused_in_little_memory(name, tmp_path):
    case = CASES[name](tmp_path)
    open_recording(case.path, **case.options)
    tracemalloc.start()
    try:
        fuzz(case, tmp_path, rounds=8 if name.startswith(("csv", "brainvision_text", "percept")) else 25)
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("content", [b"", b"not a recording\n" * 100], ids=["empty", "text"])
@pytest.mark.parametrize(
    "suffix",
    [known.suffixes[0][1:] for known in FORMATS if known.suffixes] + ["json", "nev", "continuous", "wav"],
)
def test_a_file_that_is_not_what_its_name_says_is_refused_by_name(suffix, content, tmp_path):
    (path := tmp_path / f"wrong.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="wrong"):
        open_recording(path, rate_hz=1000)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_recording(tmp_path / "a.edf")
    with pytest.raises(InputError, match="is a folder"):
        open_recording(tmp_path)


def test_options_without_effect_are_named(tmp_path):
    recording = open_recording(CASES["brainvision-multiplexed"](tmp_path).path, rate_hz=500, stream="x")
    assert recording.info.rate_hz == 1000
    assert "not 500 Hz" in recording.info.notes[0] and "single stream" in recording.info.notes[1]


def test_opening_a_file_loads_no_heavy_library(tmp_path):
    script = "import sys, rtlfp.files as f; f.open_recording(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, CASES["nsx-2.3"](tmp_path).path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"h5py", "scipy", "numba", "neo", "mne", "openpyxl"} & set(loaded)
