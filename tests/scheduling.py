"""How `make test` fills two cores with three workers.

Tests in real time spend much of it waiting. Two workers take those first, while the third computes the rest
at a low priority. A file stays on one worker, so that its fixtures are made once.
"""

import compileall
import os
import subprocess
import sys

import pytest
from xdist.scheduler import LoadFileScheduling

REAL_TIME = (
    "tests/clients/",
    "tests/library/client/",
    "tests/library/registry/",
    "tests/replay/test_evaluate.py",
    "tests/replay/test_replay.py",
    "tests/replay/test_steered.py",
    "tests/replay/verification/test_verify_live.py",
    "tests/services/",
    "tests/test_plugins_live.py",
)
KERNELS = (  # the loop's, and the analysers'
    """
import rtlfp
rtlfp.Pipeline(1000, 8, topics=["state", "envelope"]).process(rtlfp.simulate("utah,channels=8").read(0, 100))
""",
    """
from rtlfp import registry
from rtlfp.methods.warm_up import warm_up
for name in registry.BUILT_IN:
    warm_up(name)
""",
)


class Scheduler(LoadFileScheduling):
    def _assign_work_unit(self, node):
        computes = 3 * self.nodes.index(node) >= 2 * len(self.nodes)
        files = [file for file in self.workqueue if not (computes and file.startswith(REAL_TIME))]
        if not files:
            return node.shutdown()
        self.workqueue.move_to_end(max(files, key=_urgency), last=False)
        return super()._assign_work_unit(node)


def _urgency(file):
    """Names go backwards: the long tests of services and replay, and last the library's short ones."""
    return file.startswith(REAL_TIME), file


def pytest_xdist_make_scheduler(config, log):
    return Scheduler(config, log)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compile once what every worker, and every process that a test starts, would otherwise compile."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        return
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # their idle threads spin
        os.environ.setdefault(name, "1")
    for folder in ("rtlfp", "services", "replay"):  # PYTHONDONTWRITEBYTECODE may be set
        compileall.compile_dir(session.config.rootpath / folder, quiet=2)
    for process in [subprocess.Popen([sys.executable, "-c", code]) for code in KERNELS]:
        process.wait()  # the tests tell of a failure


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A worker comes to the other tests only after its last one in real time."""
    if hasattr(item.config, "workerinput") and not item.nodeid.startswith(REAL_TIME) and hasattr(os, "nice"):
        os.nice(max(0, 10 - os.nice(0)))
