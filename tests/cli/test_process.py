"""What only a real process shows: imports, pipes, signals and terminals."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import tocsin

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes, signals and terminals")


def test_help_has_examples_and_loads_nothing_heavy(start):
    out, err = start("scan --help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).communicate()
    loaded = {line.split("|")[-1].strip() for line in err.decode().splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint({"numpy", "numba", "polars", "scipy"})
    assert b"tocsin scan pump.csv --normal-rows" in out


def test_version(run):
    assert run("--version").out == f"tocsin {version('tocsin')}\n"


def test_standard_input_and_the_exit_status(start, run):
    process = start("detect pump.tocsin - --format json --fail-on-incident")
    out, _ = process.communicate(Path("today.csv").read_bytes())
    assert process.returncode == 1
    assert json.loads(out) == run("detect pump.tocsin today.csv --format json").json


def test_a_redirected_input_is_not_overwritten(start):
    with Path("today.csv").open() as file:
        _, err = start("detect pump.tocsin - --trace today.csv", stdin=file).communicate()
    assert b"is an input" in err


def test_an_ascii_terminal_gets_escapes(start, normal):
    tocsin.fit(normal.rename({"flow": "débit 流量"})).save("odd.tocsin")
    process = start("inspect odd.tocsin", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"d\xe9bit \u6d41\u91cf" in process.communicate()[0]
    assert process.returncode == 0


@posix
@pytest.mark.parametrize("line", ["--help", "inspect today.csv"])
def test_a_closed_pipe_ends_it_quietly_and_is_no_incident(start, line):
    reader, writer = os.pipe()
    os.close(reader)
    process = start(line, stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == (b"", 141)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_an_error(start):
    with Path("/dev/full").open("w") as full:
        process = start("inspect today.csv", stdout=full)
    assert process.communicate()[1] == b"Error: No space left on device.\n"
    assert process.returncode == 2


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_traceback_and_no_draft(start, folder, number):
    before = set(folder.iterdir())
    process = start(
        "detect pump.tocsin - --trace rows.csv",
        env=os.environ | {"TMPDIR": str(folder)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a background job ignores SIGINT
    )
    process.stdin.write(b"1,2,3,4\n" * 500_000)  # more than a pipe holds, so it has begun to read
    assert len(set(folder.iterdir()) - before) == 2
    process.send_signal(number)
    assert process.communicate() == (b"", b"")
    assert (process.returncode, set(folder.iterdir())) == (128 + number, before)


@posix
def test_ctrl_c_gets_through_a_callback_that_swallows_it():
    script = """if True:
        import ctypes, signal, threading
        from tocsin.cli.stopping import Stopped, stoppable
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with stoppable():
                ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
                while True:
                    threading.Event().wait(0.01)
        except Stopped as stopped:
            print(stopped.status)
    """
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ran.stdout, ran.stderr) == (b"130\n", b"")


@posix
def test_a_terminal_sees_progress_while_the_work_lasts(start):
    ours, theirs = os.openpty()
    env = {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    process = start("inspect - --format json", stderr=theirs, env=os.environ | env)
    os.close(theirs)
    seen = b""
    while b"Reading" not in seen:  # it waits for its input meanwhile
        seen += os.read(ours, 1000)
    out, _ = process.communicate(Path("today.csv").read_bytes())
    os.close(ours)
    assert json.loads(out)["rows"] == 500


def test_the_first_start_says_why_it_is_slow_and_the_next_does_not(start, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    said = [start("inspect pump.tocsin", env=cold).communicate()[1] for _ in range(2)]
    assert [b"once after an install" in own for own in said] == [True, False]


def test_a_refit_in_the_background_does_not_hold_up_the_exit():
    script = """if True:
        import threading
        from tocsin.support.background import Deferred
        from tocsin.support.progress import reached
        def endless():
            while not began.set():
                reached(0.5)
        began, job = threading.Event(), Deferred(endless)
        job.start()
        began.wait()
    """
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ran.returncode, ran.stderr) == (0, b"")
