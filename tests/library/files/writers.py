"""Writers of the formats that no installed library writes. The tests check them against neo."""

import json
import struct

import h5py
import numpy as np


def write_nsx(path, blocks, *, version=(2, 3), period=30, clock_hz=30_000, numbers=None, labels=None):
    """`blocks` are (tick, int16 samples). A step is 0.25 µV, and 152.6 µV for channels above 128."""
    count = blocks[0][1].shape[1]
    numbers = list(numbers or range(1, count + 1))
    if version == (2, 1):
        head = struct.pack(f"<8s16sII{count}I", b"NEURALSG", b"1 kS/s", period, count, *numbers)
        path.write_bytes(head + b"".join(samples.astype("<i2").tobytes() for _, samples in blocks))
        return path
    magic, tick = (b"BRSMPGRP", "Q") if version >= (3, 0) else (b"NEURALCD", "I")
    magic, dtype = (b"NEUCDFLT", "<f4") if path.suffix.startswith(".nf") else (magic, "<i2")
    date = (2024, 1, 2, 2, 3, 4, 5, 6)
    parts = [
        struct.pack("<8sBBI272xII8HI", magic, *version, 314 + 66 * count, period, clock_hz, *date, count)
    ]
    for number, label in zip(numbers, labels or [f"chan{number}" for number in numbers], strict=True):
        scale = (-32764, 32764, -8191, 8191, b"uV") if number <= 128 else (-32767, 32767, -5000, 5000, b"mV")
        parts.append(struct.pack("<2sH16s2x4h16s20x", b"CC", number, label.encode(), *scale))
    parts += [
        struct.pack(f"<B{tick}I", 1, at, len(rows)) + rows.astype(dtype).tobytes() for at, rows in blocks
    ]
    path.write_bytes(b"".join(parts))
    return path


def write_nev(path, events, *, version=(2, 3), clock_hz=30_000, numbers=range(1, 5)):
    """`events` are (tick, what): a digital value, a comment, or None for a spike."""
    magic, tick, size = (b"BREVENTS", "Q", 108) if version >= (3, 0) else (b"NEURALEV", "I", 104)
    date, sizes = (2024, 1, 2, 2, 3, 4, 5, 6), (336 + 32 * len(numbers), size, clock_hz, 30_000)
    parts = [struct.pack("<8sBBH4I8H288xI", magic, *version, 1, *sizes, *date, len(numbers))]
    parts += [struct.pack("<8sH2xH7xBH8x", b"NEUEVWAV", number, 250, 2, 48) for number in numbers]
    for at, what in events:
        if isinstance(what, str):
            wide = not what.isascii()
            body = struct.pack("<HB5x", 0xFFFF, wide) + what.encode("utf-16-le" if wide else "ascii")
        else:
            body = struct.pack("<H", 1) if what is None else struct.pack("<HBxH", 0, 1, what)
        parts.append((struct.pack(f"<{tick}", at) + body).ljust(size, b"\0"))
    path.write_bytes(b"".join(parts))
    return path


def write_brainvision(path, samples, labels, markers=(), *, by_channel=False):
    """Stored as int16 in steps of 0.25 µV at 1 kHz. `markers` are (type, text, sample, size)."""
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={path.stem}.eeg\nMarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation={'VECTORIZED' if by_channel else 'MULTIPLEXED'}\nDataPoints={len(samples)}\n"
        f"NumberOfChannels={len(labels)}\nSamplingInterval=1000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\n" + "".join(f"Ch{n}={label},,0.25,µV\n" for n, label in enumerate(labels, 1)),
        encoding="utf-8",
    )
    lines = [
        f"Mk{n}={kind},{text},{at + 1},{size},0\n" for n, (kind, text, at, size) in enumerate(markers, 1)
    ]
    title = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    path.with_suffix(".vmrk").write_text(title + "".join(lines), encoding="utf-8")
    path.with_suffix(".eeg").write_bytes(samples.astype("<i2").tobytes("F" if by_channel else "C"))
    return path


def _text(text):
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def _intan_header(inputs, rhs):
    if rhs:
        head = (
            struct.pack("<I2hf34xh24x", 0xD69127AC, 3, 0, 1000, 2)
            + _text("note") * 3
            + struct.pack("<2h", 1, 14)
        )
    else:
        head = (
            struct.pack("<I2hf26xh8x", 0xC6912702, 3, 0, 1000, 2)
            + _text("note") * 3
            + struct.pack("<2h", 0, 13)
        )
    head += (
        _text("")
        + struct.pack("<h", 1)
        + _text("Port A")
        + _text("A")
        + struct.pack("<3h", 1, len(inputs), 0)
    )
    for name, order, kind in inputs:
        head += _text(name) * 2 + struct.pack("<4h22x" if rhs else "<4h20x", order, order, kind, 1)
    return head


def write_intan(path, samples, analog, digital, *, layout="attached", times=None, aux=False):
    """Amplifiers A-000 on, one analog input and digital input 2, at 1 kHz, in whole blocks of 128."""
    rhs, count = path.suffix == ".rhs", samples.shape[1]
    names = [f"A-{number:03}" for number in range(count)]
    inputs = [(name, order, 0) for order, name in enumerate(names)]
    inputs += [("A-AUX1", 0, 1)] * (not rhs and (aux or layout == "attached"))
    inputs += [("ANALOG-IN-01", 0, 3), ("DIGITAL-IN-02", 2, 5 if rhs else 4)]
    times = (np.arange(len(samples)) if times is None else times).astype("<i4")
    analog, word, parts = analog.astype("<u2"), (digital * 4 + 1).astype("<u2"), [_intan_header(inputs, rhs)]
    if layout == "attached":
        for start in range(0, len(samples), 128):
            rows = slice(start, start + 128)
            amplifiers = (samples[rows].astype(int) + 32768).astype("<u2").T.tobytes()
            between = bytes(2 * len(amplifiers) if rhs else 64)
            parts += [
                times[rows].tobytes(),
                amplifiers,
                between,
                analog[rows].tobytes(),
                word[rows].tobytes(),
            ]
    else:
        files = {"amplifier": samples, "analogin": analog, "digitalin": word}
        if aux:
            files["amplifier"] = np.column_stack([samples, np.repeat(samples[::4, 0], 4)])
        if layout == "channels":
            files = {f"amp-{name}": column for name, column in zip(names, samples.T, strict=True)}
            files |= {"board-ANALOG-IN-01": analog, "board-DIGITAL-IN-02": digital.astype("<u2")}
        for name, values in (files | {"time": times}).items():
            path.with_name(f"{name}.dat").write_bytes(values.tobytes())
    path.write_bytes(b"".join(parts))
    return path


def write_open_ephys(folder, samples, counts, edges=(), messages=()):
    """The binary format of version 0.6, in steps of 0.25 µV at 1 kHz. `edges` are (count, +-line)."""
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    stream = {"folder_name": "Store-100.Rhythm/", "sample_rate": 1000.0, "stream_name": "Rhythm"}
    channels = [
        {"channel_name": f"CH{n + 1}", "bit_volts": 0.25, "units": "uV"} for n in range(samples.shape[1])
    ]
    events = [
        stream | {"folder_name": "Store-100.Rhythm/TTL/", "channel_name": "TTL"},
        stream | {"folder_name": "MessageCenter/", "channel_name": "Messages"},
    ]
    arrays = {
        "continuous/Store-100.Rhythm/sample_numbers": counts,
        "events/Store-100.Rhythm/TTL/sample_numbers": np.array([at for at, _ in edges], np.int64),
        "events/Store-100.Rhythm/TTL/states": np.array([line for _, line in edges], np.int16),
        "events/MessageCenter/sample_numbers": np.array([at for at, _ in messages], np.int64),
        "events/MessageCenter/text": np.array([text for _, text in messages], "S513"),
    }
    arrays |= {
        name.replace("sample_numbers", "timestamps"): values / 1000
        for name, values in arrays.items()
        if "sample_numbers" in name
    }
    for name, values in arrays.items():
        (recording / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(recording / f"{name}.npy", values)
    (recording / "continuous/Store-100.Rhythm/continuous.dat").write_bytes(samples.astype("<i2").tobytes())
    continuous = [stream | {"num_channels": len(channels), "channels": channels}]
    structure = {"GUI version": "0.6.7", "continuous": continuous, "events": events, "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def write_continuous(folder, samples, ticks, edges=()):
    """The older Open Ephys format. `ticks` are those of the records, and `edges` (tick, line, high)."""
    for number, column in enumerate(samples.T, 1):
        fields = {"version": 0.4, "channel": f"'CH{number}'", "sampleRate": 1000, "bitVolts": 0.25}
        head = "".join(f"header.{key} = {value};\n" for key, value in fields.items()).encode().ljust(1024)
        records = [
            struct.pack("<qHH", tick, 1024, 0) + rows.astype(">i2").tobytes() + bytes([*range(9), 255])
            for tick, rows in zip(ticks, column.reshape(-1, 1024), strict=True)
        ]
        (folder / f"100_CH{number}.continuous").write_bytes(head + b"".join(records))
    events = [struct.pack("<qh4BH", tick, 0, 3, 100, high, line - 1, 0) for tick, line, high in edges]
    (folder / "all_channels.events").write_bytes(head + b"".join(events))
    return folder


def write_mat73(path, name, matrix, rate_hz, labels):
    with h5py.File(path, "w", userblock_size=512) as file:

        def store(key, values, kind, **options):
            dataset = file.create_dataset(key, data=np.atleast_2d(values).T, **options)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        store(name, matrix, "double", compression="gzip")
        store("fs", float(rate_hz), "double")
        cells = [
            store(f"#refs#/{n}", np.uint16([*map(ord, label)]), "char") for n, label in enumerate(labels)
        ]
        store("labels", np.array(cells, h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_xdf(path, samples, labels, stamps=None):
    """One float32 stream in µV at 1 kHz, in chunks of 100 samples."""
    stamps = np.arange(len(samples)) / 1000 if stamps is None else stamps

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    channels = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
    )
    header = (
        f"<info><name>lfp</name><type>EEG</type><channel_count>{len(labels)}</channel_count>"
        "<nominal_srate>1000</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    parts = [
        b"XDF:",
        chunk(1, b"<info><version>1.0</version></info>"),
        chunk(2, b"\1\0\0\0" + header.encode()),
    ]
    rows = [struct.pack("<Bd", 8, stamps[n]) + row.astype("<f4").tobytes() for n, row in enumerate(samples)]
    for start in range(0, len(rows), 100):
        some = rows[start : start + 100]
        parts.append(chunk(3, struct.pack("<IBI", 1, 4, len(some)) + b"".join(some)))
    path.write_bytes(b"".join(parts))
    return path
