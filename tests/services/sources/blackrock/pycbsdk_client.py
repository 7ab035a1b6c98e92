"""Receive from the emulator with pycbsdk 0.4.1 and print what came, as JSON.

It runs in a process of its own because pycbsdk fixes the protocol version at its first use.
"""

import json
import sys
import threading

from pycbsdk import cbsdk
from pycbsdk.cbhw.packet.common import CBChannelType


def main(version, port, client_port, group, count):
    # Both addresses are given: without them, pycbsdk looks for devices on the network.
    params = cbsdk.create_params("127.0.0.1", port, "127.0.0.1", client_port, protocol=version)
    device = cbsdk.get_device(params)
    if version == "3.11":  # its handlers expect a header field that this version lacks
        device.packet_factory.header_cls.instrument = 0
    seen = {"samples": [], "ticks": [], "digital": [], "comments": []}
    done = threading.Event()

    def on_sample(packet):
        seen["samples"].append(packet.data.tolist())
        seen["ticks"].append(packet.header.time)
        if len(seen["ticks"]) == count:
            done.set()

    def on_digital(packet):
        seen["digital"].append(
            [packet.header.time, packet.data[0] if version == "3.11" else packet.valueRead]
        )

    def on_comment(packet):
        seen["comments"].append([packet.header.time, bytes(packet._array).rstrip(b"\0").decode()])

    cbsdk.register_group_callback(device, group, on_sample)
    cbsdk.register_event_callback(device, CBChannelType.DigitalIn, on_digital)
    device.config_callbacks[0x31] = [on_comment]  # its own handler cannot read a 3.11 comment
    device.connect(startup_sequence=False)
    while not (config := cbsdk.get_config(device)):
        pass  # its time-out is short for a busy machine
    print(json.dumps("ready"), flush=True)
    done.wait(60)
    infos = [config["channel_infos"][number] for number in sorted(config["group_infos"][group])]
    seen["channels"] = [
        [
            c.chan,
            c.label.decode(),
            c.smpgroup,
            c.physcalin.anamax / c.physcalin.digmax,
            c.physcalin.anaunit.decode(),
        ]
        for c in infos
    ]
    print(json.dumps(seen), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
