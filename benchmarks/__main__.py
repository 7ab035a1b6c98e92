"""Run benchmarks and print their table: `python -m benchmarks [NAME ...]`."""

import importlib
import os
import sys
from pathlib import Path

HERE = Path(__file__).parent
ON_REQUEST = {"features", "long_replay", "soak", "switch_accuracy", "switch_recordings"}  # many minutes each


def main() -> int:
    os.environ["LSLAPICFG"] = str((HERE.parent / "tests" / "lsl_loopback.cfg").resolve(strict=True))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    known = sorted(path.stem for path in HERE.glob("*.py") if "\ndef measure(" in path.read_text("utf-8"))
    names = sys.argv[1:] or [name for name in known if name not in ON_REQUEST]
    if unknown := set(names) - set(known):
        print(f"No benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.", file=sys.stderr)
        return 2
    print("| Work | rtlfp | Peer | Ratio | Target |\n|---|---|---|---|---|")
    missed = False
    for name in names:
        for row in importlib.import_module(f"benchmarks.{name}").measure():
            verdict = {None: "", True: ": met", False: ": **missed**"}[row.met]
            print(
                f"| {row.work} | {row.ours} | {row.peer} | {row.ratio} | {row.target}{verdict} |", flush=True
            )
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
