"""The receiver that docs/gate.md asks for, on a file descriptor. It prints as follow.c does."""

import os
import select
import sys
import time

port, max_age_s = int(sys.argv[1]), float(sys.argv[2])
newest, arrival, empty_at = b"U", 0.0, time.monotonic()
while True:
    shown, since = time.time(), empty_at
    while (looked := time.monotonic()) and select.select([port], [], [], 0)[0]:
        newest, arrival = os.read(port, 4096)[-1:], since
    empty_at = looked
    print(shown, int(newest == b"M" and time.monotonic() - arrival <= max_age_s), "nan", flush=True)
    time.sleep(0.002)
