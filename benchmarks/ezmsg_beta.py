"""The latency benchmark's rival: the beta amplitude in ezmsg, from its LSL inlet to its ZeroMQ output."""

from collections.abc import AsyncGenerator

import ezmsg.core as ez
import msgpack
import numpy as np
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.util.messages.axisarray import AxisArray
from ezmsg.zmq.pubsub import ZMQSenderUnit
from ezmsg.zmq.util import ZMQMessage

from tests.support import free_port


class AmplitudeSettings(ez.Settings):
    hop: int


class Amplitude(ez.Unit):
    """The mean rectified value of each hop, and the place of its last sample.

    ezmsg keeps only the first stamp of a chunk, so the place is that stamp and a count of `later` samples.
    """

    SETTINGS = AmplitudeSettings
    INPUT, OUTPUT = ez.InputStream(AxisArray), ez.OutputStream(ZMQMessage)

    async def initialize(self) -> None:
        self._rows: list[np.ndarray] = []

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def measure(self, message: AxisArray) -> AsyncGenerator:
        stamp = float(message.axes["time"].offset)
        for index, row in enumerate(np.abs(message.data)):
            self._rows.append(row)
            if len(self._rows) == self.SETTINGS.hop:
                fields = {"time": stamp, "later": index, "beta": float(np.mean(self._rows))}
                self._rows = []
                yield self.OUTPUT, ZMQMessage(msgpack.packb(fields))


def serve(name: str, endpoint: str, hop: int) -> None:
    """All units share one process, which is ezmsg's fastest layout."""
    ez.logger.setLevel("WARNING")
    inlet = LSLInletUnit(info=LSLInfo(name=name), use_lsl_clock=True, processing_flags=0)
    beta = ButterworthFilter(order=4, cuton=13, cutoff=30, coef_type="sos")
    amplitude = Amplitude(hop=hop)
    sender = ZMQSenderUnit(write_addr=endpoint, zmq_topic="state ", wait_for_sub=False)
    ez.run(
        components={"INLET": inlet, "BETA": beta, "AMPLITUDE": amplitude, "SENDER": sender},
        connections=[
            (inlet.OUTPUT_SIGNAL, beta.INPUT_SIGNAL),
            (beta.OUTPUT_SIGNAL, amplitude.INPUT),
            (amplitude.OUTPUT, sender.INPUT),
        ],
        graph_address=("127.0.0.1", free_port()),
        auto_start=True,
        force_single_process=True,
    )
