"""Signals end a command wherever it is, and leave its files whole."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxtree.cli import main, peers
from jaxtree.errors import InputError, JaxtreeWarning

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# A test run in the background inherits an ignored Ctrl-C.
PRELUDE = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
PROGRAM = "from jaxtree.cli import main; sys.exit(main())"
ENDLESS = """
import jax

def endless(x):
    def step(y):
        jax.lax.cond(y[0] == 0, lambda: jax.debug.callback(say), lambda: None)
        return y + 1
    return jax.lax.while_loop(lambda y: y[0] >= 0, step, x)

def say():
    print("ready", file=sys.stderr, flush=True)
"""
WRITING = """
from jaxtree.cli import simulate
from jaxtree.io.files import atomic

def run(arguments):
    arguments.advice = "Repeat it."
    with atomic(arguments.out) as temporary:
        temporary.write_text("half")
        jax.jit(endless)(jax.numpy.zeros(1)).block_until_ready()

simulate.run = run
"""


@contextmanager
def running(code, *words, until, **options):
    """A process that has printed a line with `until` in it."""
    line = [sys.executable, "-c", PRELUDE + code, *map(str, words)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            assert any(until in line for line in process.stderr)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_an_endless_computation_and_keeps_the_old_file(tmp_path, number, code):
    (out := tmp_path / "run.csv").write_text("whole")
    words = ("simulate", "sun", "--out", out)
    with running(ENDLESS + WRITING + PROGRAM, *words, until="ready") as process:
        process.send_signal(number)
        assert process.wait(60) == code
        assert "Repeat it." in process.stderr.read()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_ctrl_c_reaches_python_while_members_run():
    code = """
import numpy as np
from jaxtree.ensemble.devices import map_members
try:
    map_members(jax.jit(endless), np.zeros(1), lanes=1)
except KeyboardInterrupt:
    print("heard", file=sys.stderr, flush=True)
    import os; os._exit(7)
"""
    with running(ENDLESS + code, until="ready") as process:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 7


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def alone(tmp_path, port):
    """The first of two processes, on this machine, whose peer never comes."""
    settings = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    settings |= {"JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{port}"}
    settings |= {"JAX_NUM_PROCESSES": "2", "JAX_PROCESS_ID": "0"}
    words = ["sweep", "sun", "--vary", "C=1:2:2", "--distributed", "--out", tmp_path / "x.csv"]
    return lambda *more: running(PROGRAM, *words, *more, until="Waiting", env=settings)


def test_a_process_that_waits_for_its_peers_obeys_sigterm(alone):
    with alone() as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)  # by now it waits inside JAX
        process.terminate()
        assert process.wait(60) == 143


def test_a_process_gives_up_on_peers_that_never_come(alone):
    with alone("--join-timeout", "1s") as process:
        assert process.wait(50) == 1
        assert "Not every process had joined" in process.stderr.read()


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:", "127.0.0.1:99999", "127.0.0.1:x"])
def test_a_coordinator_needs_a_port(address, monkeypatch, capsys):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", address)
    assert main(["sweep", "sun", "--vary", "C=1:2:2", "--distributed", "--out", "x.csv"]) == 1
    assert "needs a host and a port" in capsys.readouterr().err


@pytest.fixture
def joined(monkeypatch):
    """What a first process with these settings asks of JAX, which is not started."""
    calls = []
    monkeypatch.setattr("jax.distributed.initialize", lambda **given: calls.append(given))
    for name in [name for name in os.environ if name.startswith("JAX_COORDINATOR")]:
        monkeypatch.delenv(name)

    def join(**settings):
        for name, value in ({"JAX_PROCESS_ID": "0"} | settings).items():
            monkeypatch.setenv(name, value)
        peers.join(60)
        return calls.pop()

    return join


def test_the_coordinator_is_bound_to_its_address_unless_another_is_given(joined, port):
    own, named = f"127.0.0.1:{port}", f"localhost:{port}"
    assert joined(JAX_COORDINATOR_ADDRESS=named)["coordinator_bind_address"] == named
    assert joined(JAX_COORDINATOR_BIND_ADDRESS=own)["coordinator_bind_address"] == own


def test_a_coordinator_without_an_address_is_warned_of(joined):
    with pytest.warns(JaxtreeWarning, match="every interface"):
        joined()


def test_a_port_that_is_taken_is_refused_by_the_first_process_alone(joined):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot listen at {address}"):
            joined(JAX_COORDINATOR_ADDRESS=address)
        assert joined(JAX_PROCESS_ID="1")["process_id"] == 1


def listening(port):
    """The addresses at which this port is open, in the hexadecimal of Linux's tables."""
    tables = Path("/proc/net").glob("tcp*")
    rows = (line.split() for table in tables for line in table.read_text().splitlines())
    return [row[1][:-5] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"]


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="needs Linux's table of sockets")
def test_a_coordinator_on_loopback_listens_nowhere_else(alone, port):
    with alone():
        deadline = time.monotonic() + 60
        while not (addresses := listening(port)) and time.monotonic() < deadline:
            time.sleep(0.05)
    loopback = f"{int.from_bytes(socket.inet_aton('127.0.0.1'), sys.byteorder):08X}"
    assert addresses and all(address.endswith(loopback) for address in addresses)
