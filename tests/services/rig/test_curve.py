"""Only a client with an allowed key gets anything."""

import base64
import contextlib
import json
import subprocess
import urllib.request

import psutil
import pytest
from zmq.utils import z85

from rtlfp import AsyncSubscriber, Gate, InputError, Subscriber
from rtlfp.client.keys import read_secret_key
from rtlfp_services.transport.curve import Access, choose_access
from tests.services.live import Service
from tests.services.rig.keys import keywords, make_keys, options
from tests.support import free_endpoint, free_port, rtlfp, running, wait_for

SOURCE = ("sim:utah,channels=4,seconds=600", "--only", "state")


@contextlib.contextmanager
def guarded(folder, command):
    endpoint, log = free_endpoint(), folder / "log"
    arguments = (command, *SOURCE, "--publish", endpoint, *make_keys(folder))
    with (
        log.open("w") as output,
        Subscriber(endpoint, **keywords(folder)) as subscriber,
        running(*arguments, stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        yield Service(process, subscriber, endpoint, log)
    assert process.returncode == 0 and "Traceback" not in log.read_text()


def check_that_others_get_nothing(run, folder):
    with contextlib.ExitStack() as stack:
        wrong = ({}, keywords(folder, "stranger"), keywords(folder, service="stranger"))
        refused = [stack.enter_context(Subscriber(run.endpoint, **keys)) for keys in wrong]
        gate = stack.enter_context(Gate(run.endpoint, **keywords(folder, "stranger")))
        allowed = stack.enter_context(Subscriber(run.endpoint, ["state"], **keywords(folder, "worker")))
        assert all(allowed.receive(60) for _ in range(100))  # it came after them
        assert [subscriber.receive(0) for subscriber in refused] == [None] * 3
        wait_for(lambda: "refuses this key" in gate.reason)
        assert gate.state == "unknown"
    secret, children = read_secret_key(folder / "rig.key"), psutil.Process(run.process.pid).children()
    public_places = str([run.until("status"), run.log, [child.cmdline() for child in children]])
    assert not any(
        form in public_places
        for form in (secret.hex(), z85.encode(secret).decode(), base64.b64encode(secret).decode())
    )


def test_a_replay_gives_nothing_to_a_wrong_key_or_none(tmp_path):
    with guarded(tmp_path, "replay") as run:
        run.until("status")
        check_that_others_get_nothing(run, tmp_path)


async def test_every_client_takes_keys_and_a_restarted_loop_admits_no_other(tmp_path):
    with guarded(tmp_path, "run") as run, Gate(run.endpoint, 1, **keywords(tmp_path)) as gate:
        status = run.until("status", lambda status: status["services"])
        async with AsyncSubscriber(run.endpoint, ["state"], latest=True, **keywords(tmp_path)) as subscriber:
            assert (await subscriber.receive(60))["run"] == status["run"]
        watched = rtlfp("watch", run.endpoint, "--json", "--count", 1, *options(tmp_path), timeout=120)
        assert json.loads(watched.stdout)["run"] == status["run"]
        with running("monitor", run.endpoint, "--port", port := free_port(), *options(tmp_path)):

            def healthy():
                with contextlib.suppress(OSError), direct.open(f"http://127.0.0.1:{port}/metrics") as page:
                    return b"\nrtlfp_run_info{" in page.read()

            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            wait_for(healthy)
        (tmp_path / "allowed.txt").unlink()  # it was read at the start
        psutil.Process(status["services"]["loop"]["pid"]).kill()
        run.until("state", lambda state: state["run"] != status["run"])
        wait_for(lambda: gate.state == "rest")
        check_that_others_get_nothing(run, tmp_path)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example.org"])
def test_beyond_loopback_takes_keys_or_the_flag(host):
    """Nothing is bound here."""
    with pytest.raises(InputError, match="--open"):
        choose_access(f"tcp://{host}:5555", None, None, False)
    assert choose_access(f"tcp://{host}:5555", None, None, True) == Access(open=True)


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.2:*", "tcp://localhost:1", "ipc://rig"])
def test_loopback_takes_neither(endpoint):
    assert choose_access(endpoint, None, None, False) == Access()


def test_options_that_contradict_each_other(tmp_path):
    _, key, _, allow = make_keys(tmp_path)
    for arguments, cause in [
        (("tcp://127.0.0.1:1", key, None, False), "go together"),
        (("tcp://127.0.0.1:1", None, allow, False), "go together"),
        (("tcp://127.0.0.1:1", key, allow, True), "Choose one"),
        ((None, key, allow, False), "Add --publish"),
        (("5555", None, None, False), "Write it like"),
    ]:
        with pytest.raises(InputError, match=cause):
            choose_access(*arguments)
