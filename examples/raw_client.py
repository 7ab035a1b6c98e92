"""Gate a decoder and read an array with pyzmq and msgpack alone. docs/wire.md explains each step.

Usage: python raw_client.py ENDPOINT [CLIENT.key SERVICE.pub]
"""

import math
import struct
import sys
import time

import msgpack
import zmq
from zmq.auth import load_certificate

MAX_AGE_S = 0.1
POLL_MS = 10


def subscribe(topic, endpoint, key=None, service_key=None):
    socket = zmq.Context.instance().socket(zmq.SUB)
    socket.linger = 0
    socket.conflate = True  # keeps the newest frame of the socket, so each topic needs its own
    socket.subscribe(f"{topic} ")  # with the space, or "state" would match "state.arm" too
    if key:
        socket.curve_publickey, socket.curve_secretkey = load_certificate(key)
        socket.curve_serverkey, _ = load_certificate(service_key)
    socket.connect(endpoint)
    return socket


def receive(socket, wait_ms):
    """The newest message's fields, or None."""
    if not socket.poll(wait_ms):
        return None
    _topic, _, body = socket.recv().partition(b" ")
    fields = msgpack.unpackb(body)
    if fields["v"] != 1:
        sys.exit(f"Unknown format version {fields['v']}")
    return fields


def floats(array):
    """A float array's values, with the last axis running fastest."""
    code = {"<f4": "f", "<f8": "d"}[array["dtype"]]
    return struct.unpack(f"<{math.prod(array['shape'])}{code}", array["data"])


def states(*service):
    """Yield the state at least every 10 ms. It is "unknown" whenever the newest decision is stale."""
    socket, state, as_of = subscribe("state", *service), "unknown", -math.inf
    previous = time.perf_counter()
    while True:
        message = receive(socket, POLL_MS)
        now = time.perf_counter()
        arrival = min(now, previous + POLL_MS / 1000)  # it may have waited while we were elsewhere
        if message:
            state, as_of = message["state"], arrival - message["backlog_s"]
        if now - arrival > MAX_AGE_S:  # after a pause, old frames may still be on their way
            socket.close()
            socket = subscribe("state", *service)
        previous = now
        yield state if now - as_of <= MAX_AGE_S else "unknown"


def main(*service):
    envelopes, shown, amplitude = subscribe("envelope", *service), None, ()
    for state in states(*service):
        if envelope := receive(envelopes, 0):
            amplitude = floats(envelope["amplitude"])
        if state != shown:
            shown = state
            print(state, *(f"{microvolts:.2f}" for microvolts in amplitude[:4]), flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit()
