"""Checks of what a run relies on: the kernels, liblsl and the socket buffers."""

import socket
from typing import NamedTuple

import numpy as np

from rtlfp.errors import InputError
from rtlfp.methods.recurrence.compute import rolling_recurrence, vectors, windows
from rtlfp.model.stream import StreamInfo
from rtlfp_services.sources.blackrock.link import enlarge_buffer
from rtlfp_services.sources.blackrock.sampling import ENLARGE_BUFFER, MIN_BUFFER_S

OK, WARNING, PROBLEM = "ok", "warning", "problem"
_UTAH_BYTES_PER_S = 2 * 96 * 30_000


class Finding(NamedTuple):
    subject: str
    verdict: str  # a warning does not bear on the source that was asked about
    text: str


def check_kernels() -> Finding:
    """On a line of n points, each linked to the next, the mean path has (n + 1) / 3 links."""
    if not (stats := getattr(windows.measure_windows, "stats", None)):
        return Finding("kernels", PROBLEM, "They are not compiled. Unset NUMBA_DISABLE_JIT.")
    length = rolling_recurrence(np.arange(200), window=200, dim=1, rate=0.02).path_length.item()
    if length != 67:
        text = f"A path length is {length:g}, not 67. Unset NUMBA_CPU_NAME, and install Numba again."
        return Finding("kernels", PROBLEM, text)
    target = "AVX-512" if vectors.CAN_COMPRESS else "AVX2" if vectors.HAS_AVX2 else "a CPU without AVX2"
    if stats.cache_path is None:
        text = f"Compiled for {target}, at every start. Set NUMBA_CACHE_DIR to a folder that you can write."
        return Finding("kernels", WARNING, text)
    return Finding("kernels", OK, f"Compiled for {target}, and kept for later starts.")


def check_liblsl(needed: bool) -> Finding:
    try:
        from rtlfp_services.sources.lsl.streams import pylsl
    except InputError as error:
        return Finding("liblsl", PROBLEM if needed else WARNING, str(error))
    return Finding("liblsl", OK, "Version {}.{}.".format(*divmod(pylsl.library_version(), 100)))


def check_socket_buffer(device: StreamInfo | None) -> Finding:
    """Only a Blackrock `device` sends datagrams, which are lost once the buffer is full."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        enlarge_buffer(probe)
        size = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
    held_s = size / (2 * len(device.channels) * device.rate_hz if device else _UTAH_BYTES_PER_S)
    sender = "this device" if device else "a Blackrock device with 96 channels at 30 kHz"
    text = f"{size / 2**20:.1f} MB, at most {1000 * held_s:.0f} ms of {sender}."
    if held_s >= MIN_BUFFER_S:
        return Finding("socket buffer", OK, text)
    text += f" A longer stall loses samples. {ENLARGE_BUFFER}"
    return Finding("socket buffer", PROBLEM if device else WARNING, text)
