"""neo reads what the tests' own writers make, so the conformance suite does not rest on our reading alone."""

import neo.rawio
import numpy as np
import pytest

from rtlfp.files import open_recording
from tests.library.files import cases

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("after_neo")]


def by_label(peer):
    """Each channel's values in µV, over all segments."""
    peer.parse_header()
    channels, found = peer.header["signal_channels"], {}
    for index, stream in enumerate(peer.header["signal_streams"]["id"]):
        stored = [peer.get_analogsignal_chunk(0, n, stream_index=index) for n in range(peer.segment_count(0))]
        values = peer.rescale_signal_raw_to_float(np.concatenate(stored), "float64", index)
        for channel, column in zip(channels[channels["stream_id"] == stream], values.T, strict=True):
            found[channel["name"]] = column * (1e6 if channel["units"] == "V" else 1)
    return found


def assert_same(path, peer):
    recording, expected = open_recording(path), by_label(peer)
    values = recording.info.physical(recording.read(0, recording.length))
    np.testing.assert_allclose(values.T, [expected[label] for label in recording.info.labels], atol=1e-6)


@pytest.mark.parametrize("kind", ["a.rhd", "a.rhs", "signals", "channels"])
def test_intan(kind, tmp_path):
    path = cases.intan(tmp_path, kind, counts=np.arange(cases.LENGTH)).path
    assert_same(path, neo.rawio.IntanRawIO(path))
    assert [channel.electrode for channel in open_recording(path).info.channels] == [True] * 4 + [False] * 2


@pytest.mark.parametrize("kind", ["2.2", "2.3", "3.0", "3.0-ptp"])
def test_nsx(kind, tmp_path):
    path = cases.nsx(tmp_path, kind).path
    assert_same(path, neo.rawio.BlackrockRawIO(str(path), load_nev=False, gap_tolerance_ms=1))


def test_open_ephys(tmp_path):
    assert_same(cases.open_ephys(tmp_path).path, neo.rawio.OpenEphysBinaryRawIO(tmp_path))
