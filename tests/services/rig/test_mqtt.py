"""The MQTT bridge against a real mosquitto."""

import contextlib
import os
import signal
import socket
import subprocess

import psutil
import pytest

from rtlfp.errors import InputError
from rtlfp_services.bridges import broker as names
from rtlfp_services.bridges.broker import Broker
from rtlfp_services.bridges.planning import with_mqtt
from tests.services.live import service
from tests.services.rig.broker import Mosquitto, tool
from tests.services.rig.stand_in import CONFIG, PLAN, SETTINGS, StandIn, bridge
from tests.support import free_port, rtlfp, wait_for

PASSWORD = "pä$$ word-17"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.start()
        yield broker


@pytest.fixture
def loop():
    with StandIn() as loop:
        yield loop


def mqtt_bridge(url, loop, **environment):
    return bridge(with_mqtt(PLAN, SETTINGS, url), "mqtt", loop.endpoint, env=os.environ | environment)


def await_offline(broker):
    assert "'move'" not in str(broker.await_states("unknown"))
    wait_for(lambda: not broker.retained()["rtlfp/status"]["online"])


def test_changes_and_status_are_retained_and_a_stop_clears_them(broker, loop):
    with mqtt_bridge(broker.url, loop) as process:
        fields = broker.await_states("move")["rtlfp/state"]
        assert (fields["v"], fields["p_move"], fields["sample"], fields["run"]) == (1, 0.9, 9, "r")
        wait_for(lambda: broker.retained().get("rtlfp/status") == {"v": 1, "online": True, "latency": None})
        loop.fields = {"state": "rest"}  # `changed` stays false
        broker.await_states("rest")
        loop.fields = {"backlog_s": 3.0}
        assert "stale" in broker.await_states("unknown")["rtlfp/state"]["reason"]
        loop.fields = {}
        broker.await_states("move")
        loop.fields = None
        await_offline(broker)
        loop.fields = {}
        broker.await_states("move")
        process.stdin.close()
        assert process.wait(30) == 0
    assert broker.retained()["rtlfp/state/arm"]["reason"] == "the service was stopped"
    await_offline(broker)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_wills_clear_every_switch(broker, loop, number):
    with mqtt_bridge(broker.url, loop) as process:
        broker.await_states("move")
        process.send_signal(number)
        await_offline(broker)
        if number == signal.SIGSTOP:  # what queued up meanwhile is old
            loop.fields = {"state": "rest"}
            with broker.watching() as (seen, read):
                process.send_signal(signal.SIGCONT)
                wait_for(lambda: read() == 0 and sum(each[1].get("state") == "rest" for each in seen) >= 2)
            assert "move" not in str([fields.get("state") for _, fields, _ in seen])


def test_the_broker_may_come_late_restart_and_freeze(tmp_path, loop):
    with Mosquitto(tmp_path) as broker, mqtt_bridge(broker.url, loop) as process:
        for _ in range(2):
            assert f"127.0.0.1:{broker.port}" in wait_for(lambda: process.report.get("problem"))
            broker.start()
            broker.await_states("move")
            wait_for(lambda: process.report == {"connected": True, "problem": None})
            broker.kill()
        broker.start()
        broker.await_states("move")
        wait_for(lambda: process.report["connected"])
        broker.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: process.report["problem"])
        process.stdin.close()
        assert process.wait(30) == 0
        broker.process.send_signal(signal.SIGCONT)
        await_offline(broker)


def test_a_server_that_never_answers_leaks_no_connection(loop):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        mqtt_bridge(f"mqtt://127.0.0.1:{server.getsockname()[1]}", loop) as process,
        server.accept()[0] as connection,
    ):
        connection.settimeout(60)
        while connection.recv(4096):
            pass
        assert "timed out" in wait_for(lambda: process.report.get("problem"))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker whose second port needs TLS, a client's certificate and a password."""
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    for name in ("broker", "client"):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
        command += f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run([tool("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", folder / "users", "rig", PASSWORD], check=True)
    extra = f"listener {port} 127.0.0.1\nallow_anonymous false\npassword_file {folder}/users\n"
    extra += f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key\n"
    extra += f"cafile {folder}/client.pem\nrequire_certificate true\n"
    files = {names.CA: "broker.pem", names.CERT: "client.pem", names.KEY: "client.key"}
    with Mosquitto(folder, extra) as broker:
        broker.start()
        login = {names.USERNAME: "rig", names.PASSWORD: PASSWORD}
        yield broker, port, login | {name: str(folder / file) for name, file in files.items()}


@pytest.mark.parametrize(
    ("prefix", "changes", "problem"),
    [
        ("lab/rig 2", {}, None),
        ("password", {names.PASSWORD: "not-word-17"}, "Not authorized"),
        ("trust", {names.CA: ""}, "CERTIFICATE_VERIFY_FAILED"),
    ],
)
def test_tls_and_credentials(guarded, loop, prefix, changes, problem):
    broker, port, environment = guarded
    with mqtt_bridge(f"mqtts://127.0.0.1:{port}/{prefix}", loop, **environment | changes) as process:
        if problem:
            assert problem in wait_for(lambda: process.report.get("problem"))
            assert f"{prefix}/state" not in broker.retained()
        else:
            broker.await_states("move", [f"{prefix}/state", f"{prefix}/state/arm"])
    assert b"word-17" not in process.told


def test_no_failure_of_the_service_leaves_a_move(tmp_path, broker):
    """The loop and the bridge are killed, the loop and then everything frozen, and the supervisor killed."""
    config = CONFIG.replace("[service]", "[service]\nfrozen_s = 60")
    config += "min_move_s = 5\n[switch]\nmin_move_s = 5\n"
    source = "sim:utah,channels=16,broken=0,rest=2.5,move=8,depth=0.9"
    with service(tmp_path, source, "--only", "state", "--mqtt", broker.url, config=config) as run:
        parent = psutil.Process(run.process.pid)

        def moving(name):
            broker.await_states("move")
            return next(child for child in parent.children() if child.cmdline()[-1] == name)

        for name in ("loop", "mqtt"):
            process = moving(name)
            with broker.watching() as (seen, read):  # the restart may be quick
                process.kill()
                wait_for(
                    lambda: read() == 0 and len({t for t, f, _ in seen if f.get("state") == "unknown"}) == 2
                )
        run.until("status", lambda status: status["services"].get("mqtt", {}).get("restarts"))
        for frozen in ([moving("loop")], [parent, *parent.children()]):
            broker.await_states("move")
            with contextlib.ExitStack() as thaw:
                for process in frozen:
                    process.suspend()
                    thaw.callback(process.resume)
                await_offline(broker)
        broker.await_states("move")
        run.family.update(parent.children())
        run.process.kill()
        run.await_no_orphans()
    await_offline(broker)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://localhost", Broker("localhost", 1883, "rtlfp", False)),
        (" MQTTS://[::1]/lab/rig%202/ ", Broker("::1", 8883, "lab/rig 2", True)),
        ("mqtt://127.0.0.1:1884/", Broker("127.0.0.1", 1884, "rtlfp", False)),
    ],
)
def test_urls(url, expected):
    assert Broker.from_url(url) == expected


@pytest.mark.parametrize(
    "url",
    [
        *("", "localhost", "http://localhost:80", "mqtt://", "mqtt://localhost:0", "mqtt://localhost:99999"),
        *("mqtt://a..b", "mqtt://localhost?password=secret", "mqtt://localhost:secret", "mqtt://[::1"),
        *(f"mqtt://localhost/{prefix}" for prefix in ("a/#", "a/%23", "+", "$SYS", "a%00", "x" * 300)),
    ],
)
def test_bad_urls_are_refused_unquoted(url):
    with pytest.raises(InputError) as refusal:
        Broker.from_url(url)
    assert "secret" not in str(refusal.value)


def test_credentials_in_the_url_are_refused():
    done = rtlfp("run", "sim:utah", "--mqtt", f"mqtt://rig:sec/ret@127.0.0.1:{free_port()}", code=2)
    assert names.PASSWORD in done.stderr and "sec/ret" not in done.stderr


@pytest.mark.parametrize(
    ("scheme", "name", "remedy"),
    [
        ("mqtt", names.PASSWORD, "Set both"),
        ("mqtt", names.CA, "mqtts://"),
        ("mqtts", names.CA, "PEM"),
        ("mqtts", names.CERT, "PEM"),
        ("mqtts", names.KEY, "Set both"),
    ],
)
def test_an_unusable_environment_is_refused_at_the_start(monkeypatch, scheme, name, remedy):
    monkeypatch.setenv(name, __file__)
    with pytest.raises(InputError, match=remedy):
        with_mqtt(PLAN, SETTINGS, f"{scheme}://127.0.0.1")
