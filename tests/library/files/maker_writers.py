"""Writers of the formats that neo, MNE and the Percept reader take. All are at 1 kHz unless told."""

import itertools
import json
import struct

import numpy as np
import scipy.io
from neo.rawio import plexonrawio, tdtrawio


def _filled(dtype, **fields):
    row = np.zeros(1, dtype)
    for name, value in fields.items():
        row[name] = value
    return row.tobytes()


def write_plexon(path, samples, counts, strobes=(), starts=None):
    """Channels FP01 on, in steps of 0.25 µV and blocks from `starts`. `strobes` are (count, code)."""
    width, date = samples.shape[1], {"Year": 2024, "Month": 1, "Day": 2}
    sizes = {"NumEventChannels": 1, "NumSlowChannels": width, "ADFrequency": 40_000, "Version": 106}
    scale = {"BitsPerSpikeSample": 16, "BitsPerSlowSample": 16, "SlowMaxMagnitudeMV": 8192}
    with path.open("wb") as file:
        file.write(_filled(plexonrawio.GlobalHeader, MagicNumber=0x58454C50, **date, **sizes, **scale))
        file.write(_filled(plexonrawio.EventChannelHeader, Name="Strobed", Channel=257))
        for n in range(width):
            fields = {"Name": f"FP{n + 1:02}", "Channel": n, "ADFreq": 1000, "Gain": 1, "PreampGain": 1000}
            file.write(_filled(plexonrawio.SlowChannelHeader, **fields))
        for count, code in strobes:
            file.write(struct.pack("<HHI4H", 4, 0, 40 * count, 257, code, 0, 0))
        starts = range(0, len(samples), 256) if starts is None else starts
        for start, block in zip(starts, np.split(samples, starts[1:]), strict=True):
            for n, column in enumerate(block.T):
                file.write(struct.pack("<HHI4H", 5, 0, 40 * counts[start], n, 0, 1, len(column)))
                file.write(column.astype("<i2").tobytes())
    return path


def write_tdt(folder, stores, counts, epochs=(), separate=(), size=256):
    """`stores` maps names to floats. Those in `separate` get SEV files. `epochs` are (count, value)."""
    (block := folder / "Block-1").mkdir()
    base, began = block / "Tank_Block-1", 1.7e9
    mark = {"size": 10, "evtype": tdtrawio.EVTYPE_MARK}
    index = [bytes(40), _filled(tdtrawio.tsq_dtype, evname="\1", timestamp=began, **mark)]
    kinds, files = [("Cue_", 1, tdtrawio.EVTYPE_STRON)], {base.with_suffix(".tev"): bytearray(8)}
    for name, samples in stores.items():
        kind = tdtrawio.EVTYPE_STREAM | tdtrawio.EVTYPE_UCF * (name in separate)
        kinds.append((name, samples.shape[1], kind))
        for start in range(0, len(samples), size):
            for n, column in enumerate(samples[start : start + size].T, 1):
                file = (
                    block / f"{base.name}_{name}_Ch{n}.sev" if name in separate else base.with_suffix(".tev")
                )
                content = files.setdefault(file, bytearray(bytes(8) + b"SEV\3").ljust(40, b"\0"))
                time = began + counts[start] / 1000
                row = 10 + size, kind, name.encode(), n, time, len(content), 0, 1000
                index.append(struct.pack("<2i4sH2xdqif", *row))
                content += column.astype("<f4").tobytes()
    index += [struct.pack("<2i4s4x2d8x", 10, 0x101, b"Cue_", began + at / 1000, code) for at, code in epochs]
    index.append(_filled(tdtrawio.tsq_dtype, evname="\2", timestamp=began + counts[-1] / 1000 + 1, **mark))
    text = ""
    for name, width, kind in kinds:
        fields = {"StoreName": name, "HeadName": name, "Enabled": 1, "CircType": 0, "NumChan": width}
        fields |= {
            "StrobeMode": 0,
            "TankEvType": kind,
            "NumPoints": size,
            "DataFormat": 0,
            "SampleFreq": 1000,
        }
        text += "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in fields.items())
        text += "[STOREHDRITEM]"
    files |= {base.with_suffix(".tsq"): b"".join(index), base.with_suffix(".tdx"): b""}
    files[base.with_suffix(".Tbk")] = (text + "[USERNOTEDELIMITER]").encode()
    for file, content in files.items():
        file.write_bytes(content)
    return block


def _neuralynx_header(**fields):
    fields |= {"ApplicationName": 'Cheetah "6.4.1 "', "TimeCreated": "2024/01/02 03:04:05"}
    fields |= {"TimeClosed": "2024/01/02 04:04:05", "AcquisitionSystem": "AcqSystem1 DigitalLynxSX"}
    lines = "".join(f"-{key} {value}\r\n" for key, value in fields.items())
    return f"######## Neuralynx Data File Header\r\n{lines}".encode().ljust(2**14, b"\0")


def write_ncs(path, column, times_us, valid=None, rate_hz=1000):
    """One channel in steps of 0.25 µV. `times_us` and `valid` are those of its records of 512."""
    header = _neuralynx_header(
        FileType="NCS",
        AcqEntName=path.stem,
        ADChannel=sum(path.stem.encode()),
        SamplingFrequency=rate_hz,
        ADBitVolts="0.00000025",
        InputRange=8192,
        InputInverted=False,
    )
    records = np.zeros(len(times_us), [("time", "<u8"), ("head", "<u4", 3), ("samples", "<i2", 512)])
    records["time"], records["samples"], records["head"] = (
        times_us,
        column.reshape(-1, 512),
        (0, rate_hz, 512),
    )
    records["head"][:, 2] = 512 if valid is None else valid
    path.write_bytes(header + records.tobytes())
    return path


def write_neuralynx_events(path, events):
    """`events` are (time in µs, text)."""
    rows = (struct.pack("<6xQ2h38x128s", time_us, 4, 0, text.encode()) for time_us, text in events)
    path.write_bytes(_neuralynx_header(FileType="Event", AcqEntName="Events") + b"".join(rows))


def write_spikeglx(folder, samples, digital):
    """A probe's LF band in steps of 4.6875 µV, and beside it a card's digital word at 2 kHz."""
    width = samples.shape[1]
    probe = {"typeThis": "imec", "imSampRate": 1000, "imAiRangeMax": 0.6, "imDatPrb_pn": "PRB_1_4_0480_1"}
    probe |= {"snsApLfSy": f"0,{width},1", "~imroTbl": "(0,384)" + "(0 0 0 500 250 1)" * width}
    card = {"typeThis": "nidq", "niSampRate": 2000, "niAiRangeMax": 5, "niMNGain": 200, "niMAGain": 1}
    card |= {"snsMnMaXaDw": "0,0,1,1", "niXDChans1": "0:7"}
    (inner := folder / "run_g0_imec0").mkdir()
    for path, fields, labels, values in (
        (folder / "run_g0_t0.nidq.bin", card, ["XA0", "XD0"], [0 * digital, digital]),
        (
            inner / "run_g0_t0.imec0.lf.bin",
            probe,
            [*(f"LF{n}" for n in range(width)), "SY0"],
            [samples, 0 * samples[:, 0]],
        ),
    ):
        fields |= {"fileName": f"D:/{path.name}", "nSavedChans": len(labels), "firstSample": 0}
        fields["~snsChanMap"] = "(1)" + "".join(f"({label};{n}:{n})" for n, label in enumerate(labels))
        path.with_suffix(".meta").write_text("".join(f"{key}={value}\n" for key, value in fields.items()))
        np.column_stack(values).astype("<i2").tofile(path)
    return path


def write_eeglab(path, microvolts, labels, events=()):
    """With the samples in an `.fdt`. `events` are (type, sample, duration in samples)."""
    microvolts.astype("<f4").tofile(path.with_suffix(".fdt"))
    fields = {"nbchan": float(len(labels)), "pnts": float(len(microvolts)), "trials": 1.0, "srate": 1000.0}
    fields["chanlocs"] = np.array([(label,) for label in labels], [("labels", object)])
    rows = [(kind, at + 1.0, float(size)) for kind, at, size in events]
    fields["event"] = np.array(rows, [("type", object), ("latency", object), ("duration", object)])
    scipy.io.savemat(path, {"EEG": fields | {"data": path.with_suffix(".fdt").name}}, appendmat=False)
    return path


def write_mef(path, samples, labels, counts, notes=()):
    """In steps of 0.25 µV, with a segment for each run of `counts`. `notes` are (count, text)."""
    from pymef.mef_session import MefSession

    session, began = MefSession(str(path), "", new_session=True, read_metadata=False), 1_700_000_000_000_000
    starts = [0, *(np.flatnonzero(np.diff(counts) > 1) + 1).tolist(), len(samples)]
    for label, column in zip(labels, samples.T, strict=True):
        for number, (start, stop) in enumerate(itertools.pairwise(starts)):
            span = began + 1000 * int(counts[start]), began + 1000 * int(counts[stop - 1] + 1)
            fields = {"sampling_frequency": 1000.0, "units_conversion_factor": 0.25, "start_sample": start}
            fields |= {"units_description": b"uV", "channel_description": b"", "session_description": b""}
            subject = {"recording_time_offset": 0, "GMT_offset": 0}
            session.write_mef_ts_segment_metadata(label, number, "", "", *span, fields, subject)
            session.write_mef_ts_segment_data(label, number, "", "", 1024, column[start:stop].astype("i4"))
    if notes:
        records = [{"type": "Note", "time": began + 1000 * int(at), "text": text} for at, text in notes]
        session.write_mef_records("", "", began, span[1], 0, records)
    return path


def write_percept(path, microvolts, labels, counts, size=128, first_ms=50_000):
    """A session report with one recording, in packets of `size` samples."""
    ticks = (first_ms + counts[size - 1 :: size]) % (2**16 * 50)
    shared = {"SampleRateInHz": 1000, "FirstPacketDateTime": "2024-01-02T03:04:05.000Z"}
    shared |= {
        "TicksInMses": "".join(f"{tick}," for tick in ticks),
        "GlobalPacketSizes": f"{size}," * len(ticks),
    }
    traces = [
        shared | {"Channel": label, "TimeDomainData": column.tolist()}
        for label, column in zip(labels, microvolts.T, strict=True)
    ]
    path.write_text(json.dumps({"ProgrammerVersion": "3.0", "BrainSenseTimeDomain": traces}))
    return path
