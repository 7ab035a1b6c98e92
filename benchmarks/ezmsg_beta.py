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
    """The mean rectified value of each hop, with the stamp of its last sample.

    ezmsg keeps only a chunk's first stamp. The others are worked out from the rate, which makes them too
    late, and so favours ezmsg, where the sender has stalled and catches up.
    """

    SETTINGS = AmplitudeSettings
    INPUT, OUTPUT = ez.InputStream(AxisArray), ez.OutputStream(ZMQMessage)

    async def initialize(self) -> None:
        self._rows: list[np.ndarray] = []

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def measure(self, message: AxisArray) -> AsyncGenerator:
        axis = message.axes["time"]
        for index, row in enumerate(np.abs(message.data)):
            self._rows.append(row)
            if len(self._rows) == self.SETTINGS.hop:
                fields = {"time": float(axis.offset + index * axis.gain), "beta": float(np.mean(self._rows))}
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
