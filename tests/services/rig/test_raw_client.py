"""examples/raw_client.py and docs/wire.md, against the real service."""

import re
import subprocess
import sys

from rtlfp import Subscriber
from tests.conftest import ROOT
from tests.services.live import Service
from tests.services.rig.keys import keywords, make_keys
from tests.support import free_endpoint, running

WITHOUT_US = "import runpy, sys; sys.modules.update(rtlfp=None, numpy=None); del sys.argv[0]; "
WITHOUT_US += "runpy.run_path(sys.argv[0], run_name='__main__')"


def documented(topic):
    """The names in the first column of the tables for all topics and for this one."""
    sections = (ROOT / "docs" / "wire.md").read_text("utf-8").split("\n## ")
    rows = [
        line.split("|")[1]
        for section in sections
        if section.startswith(("Fields of every message", f"`{topic}`"))
        for line in section.partition("\n### ")[0].splitlines()
        if line.startswith("| `")
    ]
    return set(re.findall(r"`(\w+)`", " ".join(rows)))


def test_the_example_follows_the_state_and_the_page_names_every_field(tmp_path):
    endpoint, log, topics = free_endpoint(), tmp_path / "log", ("state", "envelope", "signal", "marker")
    run = ("run", "sim:utah,channels=8,broken=0,depth=0.9", "--only", ",".join(topics), *make_keys(tmp_path))
    example = [sys.executable, "-c", WITHOUT_US, ROOT / "examples" / "raw_client.py", endpoint]
    with (
        log.open("w") as output,
        Subscriber(endpoint, **keywords(tmp_path)) as subscriber,
        running(*run, "--publish", endpoint, stdout=output, stderr=output) as process,
        subprocess.Popen(
            [*example, *keywords(tmp_path).values()], stdout=subprocess.PIPE, text=True
        ) as client,
    ):
        try:
            service, lines = Service(process, subscriber, endpoint, log), map(str.split, client.stdout)
            assert next(lines) == ["unknown"]
            assert any(words[0] == "rest" for words in lines)
            amplitude = next(words[1:] for words in lines if words[0] == "move")
            service.until("envelope", lambda m: [f"{x:.2f}" for x in m["amplitude"][:4]] == amplitude)
            for topic in (*topics, "status"):
                assert set(service.until(topic)) == documented(topic), topic
            assert any(words[0] == "move" for words in lines)
            process.kill()
            assert any(words[0] == "unknown" for words in lines)
        finally:
            client.kill()
