"""What a bare table or matrix leaves open is settled by its data, or asked for."""

import datetime
import json

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from click.testing import CliRunner

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.formats.libraries.calling import refuse_if_it_crashes
from rtlfp.files.metadata.events import find_events
from rtlfp.model.channels import describe
from rtlfp.settings.loading import parse_settings
from rtlfp_services.commands.info import info
from tests.library.files import cases
from tests.library.files.test_timing import on_arrival

LENGTH = 2400
NOISE = np.random.default_rng(0).normal(0, 50, (LENGTH, 8)).round(2)
TIMES = np.arange(LENGTH) / 250


def electrodes(recording):
    return [channel.label for channel in recording.info.channels if channel.electrode]


def marks(recording):
    return [(marker.label, marker.sample) for marker in recording.markers]


def text(folder, head, rows, between=","):
    (folder / "a.txt").write_text("\n".join([*head, *(between.join(map(str, row)) for row in rows), ""]))
    return folder / "a.txt"


def date(time_s):
    return (datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=time_s)).isoformat(" ", "milliseconds")


def cells(*items):
    return np.fromiter(items, object)[:, None]


def mat(folder, **content):
    scipy.io.savemat(folder / "a.mat", content)
    return folder / "a.mat"


@pytest.mark.parametrize("headings", [True, False])
def test_openbci(tmp_path, headings):
    exg = [f"EXG Channel {n}" for n in range(8)]
    names = ["Sample Index", *exg, "Accel Channel 0", "Other", "Analog Channel 0", "Timestamp", "Formatted"]
    head = ["%OpenBCI Raw EEG Data", "%Number of channels = 8", "%Sample Rate = 250.0 Hz"]
    rows = (
        [n % 256, *NOISE[n], NOISE[-n, 0] / 99, 192, 0, f"{1.7e9 + time:.4f}", date(time)[11:]]
        for n, time in enumerate(on_arrival(TIMES, 120))
    )
    recording = open_recording(text(tmp_path, head + [", ".join(names)] * headings, rows, ", "))
    assert electrodes(recording) == (exg if headings else list("23456789"))
    assert (recording.info.rate_hz, recording.length, recording.breaks) == (250, LENGTH, ())


def test_mind_monitor_gives_each_event_a_row_of_its_own(tmp_path):
    rows = [[date(t), NOISE[n // 26, 7], *NOISE[n, :2], 1.0, 1] for n, t in enumerate(on_arrival(TIMES, 12))]
    for at in (2000, 2000, 0):
        rows.insert(at, [rows[at][0], *[""] * 5, "blink"])
    head = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,HSI_TP9,HeadBandOn,Elements"]
    recording = open_recording(text(tmp_path, head, rows))
    assert (electrodes(recording), recording.info.rate_hz) == (["RAW_TP9", "RAW_AF7"], 250)
    assert marks(recording) == [("blink", 0), ("blink", 2000), ("blink", 2000)]
    np.testing.assert_array_equal(recording.read(0, LENGTH)[:, 1:3], NOISE[:, :2])


def test_a_column_of_rare_codes_is_no_electrode(tmp_path):
    rows = ([*NOISE[n, :2], "5" * (n == 1000)] for n in range(LENGTH))
    assert electrodes(open_recording(text(tmp_path, ["C3,C4,code"], rows), rate_hz=250)) == ["C3", "C4"]


@pytest.mark.parametrize("empty", ["", "NA"])
def test_words_that_first_come_late_are_markers(tmp_path, empty):
    rows = ([NOISE[n, 0], "blink" if n in (1000, 2000) else empty, NOISE[n, 1]] for n in range(LENGTH))
    recording = open_recording(text(tmp_path, ["C3,Elements,C4"], rows), rate_hz=250)
    assert (recording.info.labels, marks(recording)) == (["C3", "C4"], [("blink", 1000), ("blink", 2000)])


@pytest.mark.parametrize(
    "times", [on_arrival(TIMES, 120), TIMES.round(1), 1.7e12 + 1000 * TIMES], ids=["bursts", "rounded", "ms"]
)
def test_a_time_column_gives_the_rate(tmp_path, times):
    recording = open_recording(text(tmp_path, ["timestamp,C3"], zip(times, NOISE[:, 0], strict=True)))
    assert (recording.info.rate_hz, recording.breaks) == (250, ())


@pytest.mark.parametrize("line", ["# Sampling rate: 0.5 kHz", "fs=500", "Sampling Frequency (Hz),500"])
def test_a_stated_rate_is_used_unless_the_times_contradict_it(tmp_path, line):
    assert open_recording(text(tmp_path, [line, "a,b,c,d"], NOISE[:, :4])).info.rate_hz == 500
    with pytest.raises(InputError, match=r"500 Hz.*250 Hz.*--rate"):
        open_recording(text(tmp_path, [line, "time,a,b,c"], np.column_stack([TIMES, NOISE[:, :3]])))


@pytest.mark.parametrize("suffix", ["npy", "mat", "txt"])
def test_unlabelled_counters_clocks_and_triggers_are_no_electrodes(tmp_path, suffix):
    samples = np.arange(LENGTH)
    dump = np.column_stack(
        [samples % 256, NOISE[:, :3], NOISE[samples // 10, 4], 1e9 + TIMES, samples % 300 < 9]
    )
    np.save(tmp_path / "a.npy", dump), mat(tmp_path, x=dump), text(tmp_path, [], dump, "\t")
    recording = open_recording(tmp_path / f"a.{suffix}", rate_hz=250)
    assert electrodes(recording) == ["2", "3", "4"] and "--channels" in recording.info.notes[-1]


def test_dead_drifting_and_coarse_electrodes_stay(tmp_path):
    odd = [np.zeros(LENGTH), NOISE[:, 0] + 900 * TIMES, np.sin(TIMES), (NOISE[:, 1] / 40).round()]
    np.save(tmp_path / "a.npy", np.column_stack([NOISE, *odd]))
    assert len(electrodes(open_recording(tmp_path / "a.npy", rate_hz=250))) == 12


def test_words_for_derived_channels_count_only_beside_plain_electrodes():
    labels = ["AF3", "CQ_AF3", "POW.AF3.Theta", "MOT.AccX", "INTERPOLATED", "-", "SpO2", "ax"]
    assert [channel.electrode for channel in describe(labels)[0]] == [True] + [False] * 7
    assert all(channel.electrode for channel in describe(["Analog 1", "Analog 2"])[0])


@pytest.mark.parametrize("shape", [(200, 256), (256, 200), (200, 200)])
def test_fieldtrip_is_channels_by_samples_whatever_its_shape(tmp_path, shape):
    values = np.random.default_rng(0).normal(size=shape)
    labels, times = cells(*(f"E{n}" for n in range(shape[1]))), cells(TIMES[None, : shape[0]])
    path = mat(tmp_path, data={"label": labels, "trial": cells(values.T), "time": times, "hdr": {"Fs": 1e3}})
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(0, shape[0]), values)
    assert recording.info.rate_hz == 250


def test_a_matrix_that_could_lie_either_way_is_asked_about(tmp_path):
    values = np.random.default_rng(0).normal(size=(200, 256))
    np.save(tmp_path / "a.npy", values)
    for path, prefix in ((tmp_path / "a.npy", ""), (mat(tmp_path, x=values), "x:")):
        with pytest.raises(InputError, match=f"--stream {prefix}columns.*--stream {prefix}rows"):
            open_recording(path, rate_hz=250)
        for side, expected in (("columns", values), ("rows", values.T)):
            np.testing.assert_array_equal(
                open_recording(path, rate_hz=250, stream=prefix + side).read(0, 999), expected
            )


@pytest.mark.parametrize(
    "others",
    [
        {"fs": 250, "trial": np.arange(LENGTH) // 500},
        {"fs": 250, "data": np.arange(LENGTH) % 700 < 20, "samples": np.arange(LENGTH)},
        {"fs": 30_000, "fs_wideband": 250},
        {"srate": 250, "times": 1000 * TIMES},
        {"t": TIMES, "amplifier": {"fs": 1000}},
    ],
)
def test_mat_takes_the_signal_and_its_own_rate(tmp_path, others):
    recording = open_recording(mat(tmp_path, wideband=NOISE, **others))
    assert (recording.info.rate_hz, len(recording.info.channels)) == (250, 8)


@pytest.mark.parametrize("others", [{"fs": 1000, "t": TIMES}, {"fs": 1000, "srate": 250}])
def test_mat_whose_rates_disagree_is_asked_about(tmp_path, others):
    with pytest.raises(InputError, match=r"1000.*250.*--rate"):
        open_recording(mat(tmp_path, lfp=NOISE, **others))


def test_text_with_a_row_for_each_channel_is_refused(tmp_path):
    with pytest.raises(InputError, match="2400 columns but only 8 rows"):
        open_recording(text(tmp_path, [], NOISE.T), rate_hz=250)


def test_nwb_that_was_written_transposed(tmp_path):
    with h5py.File(path := cases.nwb(tmp_path, "timestamps").path, "r+") as file:
        del file["acquisition/lfp/data"]
        file["acquisition/lfp/data"] = cases.STORED.T
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(0, cases.LENGTH), cases.STORED)
    assert (recording.info.labels, recording.breaks) == (cases.LABELS, (cases.PAUSE,))


def test_a_parser_that_crashes_gives_a_refusal(tmp_path):
    with pytest.raises(InputError, match="reads X crashes"):
        refuse_if_it_crashes("X", tmp_path, "import os; os._exit(1)")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks_give_signals_maps_and_events(tmp_path):
    rows = np.column_stack([TIMES, NOISE[:, :2]])[:300].tolist()
    signal = workbook(tmp_path / "a.xlsx", lfp=[["time", "C3", "C4"], *rows])
    places = [["The array"], [], ["name", "x", "y"], ["C3", 0, 1.125], ["C4", 1, 1.125]]
    tables = workbook(tmp_path / "b.xlsx", places=places, cues=[["onset", "trial_type"], [0.5, "go, left"]])
    recording = open_recording(signal, map_path=tables)
    np.testing.assert_array_equal(recording.read(0, 300), NOISE[:300, :2])
    assert (recording.info.rate_hz, recording.info.channels[1].position_mm) == (250, (1, 1.125, 0))
    assert [(event.label, event.sample) for event in find_events(recording, str(tables))] == [
        ("go, left", 125)
    ]


def test_info_shows_each_guess_with_what_overrides_it(tmp_path):
    path = mat(tmp_path, x=np.vstack([np.arange(LENGTH), NOISE.T]), t=TIMES)

    def facts(*options):
        return json.loads(CliRunner().invoke(info, [str(path), "--json", *options]).stdout)

    assert {guess["override"] for guess in facts()["guesses"]} == {
        "--stream",
        "--rate",
        "--channels",
        "a_channels.tsv",
    }
    assert (
        "guess           The variable t gives a rate of 250 Hz. --rate"
        in CliRunner().invoke(info, [str(path)]).stdout
    )
    (tmp_path / "a_channels.tsv").write_text("name\tunits\n" + "".join(f"{n}\tmV\n" for n in range(1, 10)))
    given = facts("--rate", "500", "--channels", "1-2")
    assert (given["rate"], given["electrodes"]) == (500, ["1", "2"])
    assert not {"--rate", "a_channels.tsv"} & {guess["override"] for guess in given["guesses"]}
    assert open_recording(path).info.channels[3].gain == 1000


@pytest.mark.parametrize(
    ("name", "content", "format_name"),
    [
        ("a.plx", b"PLEX", "Plexon"),
        ("a.pl2", bytes(10) + b"PLEXON", "Plexon PL2"),
        ("a.sev", bytes(8) + b"SEV\3", "TDT"),
        ("a.ncs", b"######## Neuralynx", "Neuralynx"),
        ("a_g0_t0.imec0.lf.bin", b"\0\0", "SpikeGLX"),
        ("a.nf3", b"NEUCDFLT", "Ripple"),
        ("a.json", b'{"BrainSenseTimeDomain": []}', "Percept"),
        ("a.mefd/C3.timd/C3-000000.segd/C3-000000.tmet", bytes(8) + b"tmet\0", "MEF"),
        ("a.dat", b"XDF:", "looks like XDF.*Give one of"),
        ("a.edf", b"GDF 2.20" + bytes(300), "looks like GDF"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_a_refusal_names_the_format(tmp_path, name, content, format_name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as refusal:
        open_recording(tmp_path / name.split("/")[0])
    assert refusal.match(format_name)


@pytest.mark.parametrize("line", ["{}a = 1", "[{}a]", "x = {{{}a = 1}}"])
@pytest.mark.parametrize("part", ["a.", '"#" . '])
def test_a_configuration_with_an_endless_key_is_refused(line, part):
    with pytest.raises(InputError, match=r"a\.toml has a key"):
        parse_settings(line.format(part * 40_000), "a.toml")
