"""Draw the picture of each analysis: `RTLFP_DATA=FOLDER python docs/draw_plots.py [NAME...]`.

Each is a figure of the analysis's own report. data.md tells what the folder holds.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

PLOTS = Path(__file__).with_name("plots")
WIDTH, COLOURS = 900, 128

# The monkey's electrodes share a large artefact and have no positions, so waves and links are simulated.
REACHES = "--events reach --mains-hz 50 --reference average --channels " + ",".join(map(str, range(2, 65, 4)))
ANALYSES = {  # the recording (None for the monkey's, or else a scenario), the options and the figure
    "attenuation": (
        None,
        f"{REACHES} --slow-percentile 100 --peak-hz 20 --epoch-s -3,2 --before-s -3,-2 --after-s 0.5,1.5 "
        "--r2-s -3,1.5",
        "time_course",
    ),
    "bursts": (None, f"{REACHES} --stop-s 120", "bursts"),
    "links": ("links,channels=16,seconds=120", "", "significance"),
    "phase": ("utah,channels=36,seconds=20,broken=0", "", "lead_map"),
    "recurrence": (None, f"{REACHES} --surrogates 0 --centres-s -3,2 --step-s 0.2", "single_trials"),
    "spectrum": (None, REACHES, "peak"),
}


def rtlfp(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "rtlfp", *map(str, arguments)], check=True)


def draw(name: str, folder: Path) -> None:
    scenario, options, figure = ANALYSES[name]
    if scenario:
        recording = folder / f"{name}.vhdr"
        rtlfp("simulate", recording, "--scenario", scenario)
    elif data := os.environ.get("RTLFP_DATA"):
        recording = Path(data, "feeding", "part2.edf")
    else:
        sys.exit(f"The plot of {name} needs the public recordings. Name their folder in RTLFP_DATA.")
    rtlfp("analyze", name, recording, *shlex.split(options), "--out", folder)
    (path,) = (folder / f"{name}_figures").glob(f"??_{figure}.png")
    picture = Image.open(path).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    PLOTS.mkdir(exist_ok=True)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(PLOTS / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for analysis in sys.argv[1:] or ANALYSES:
            draw(analysis, Path(scratch))
