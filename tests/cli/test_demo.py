import json
import os
import re
import select
import socket
from urllib.request import urlopen

import pytest

from tocsin import Incident
from tocsin.cli.commands.demo import outcome


def test_the_demo_says_what_was_injected_and_finds_it_as_its_seed_decides(run):
    out = run("demo").out
    assert "Injected: in rows 200 to 299" in out
    row = re.search(r"Found: the attack, at row (2[01]\d)", out)[1]
    assert re.search(rf"opened row {row}, .*\n  A broad change: .* branch \d+-\d+", out)
    assert run("demo --seed 0").out == out != run("demo --seed 1").out


@pytest.mark.parametrize(
    ("spans", "said"),
    [
        ([(203, 310)], "at row 203, 3 rows after it began. No alarm opened outside"),
        ([(200, 250), (260, None)], "at row 200, its very first. No alarm opened outside"),
        ([(10, 20), (201, 310)], "1 row after it began. 1 alarm opened outside"),
        ([(190, 310)], "already on when the attack began, since row 190. 1 alarm"),
        ([(300, 320)], "it was missed. 1 alarm opened outside"),
        ([], "it was missed. No alarm"),
    ],
)
def test_the_outcome_is_told_as_it_was(spans, said):
    incidents = [Incident(opened, opened, closed, []) for opened, closed in spans]
    assert said in " ".join(outcome(incidents, range(200, 300)))


def test_the_export_can_be_repeated_but_replaces_no_other_data(run, folder):
    run("demo --export plant")
    run("demo --export plant")
    assert "exists, with other data" in run("demo --export plant --seed 1", status=2).err
    own = (folder / "normal.csv").read_bytes()
    assert "normal.csv exists" in run("demo --export .", status=2).err
    assert (folder / "normal.csv").read_bytes() == own
    assert not (folder / "week.csv").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--live --export plant", "Give one of them"),
        ("--port 9000", "Give --live too"),
        ("--export pump.csv", "Cannot make the folder pump.csv"),
    ],
)
def test_options_that_cannot_be_met_are_refused(run, options, said):
    assert said in run(f"demo {options}", status=2).err


@pytest.mark.slow
def test_the_live_demo_shows_the_leak_pages_nobody_and_leaves_nothing(start, folder):
    pytest.importorskip("fastapi")
    (folder / "tmp").mkdir()
    hurried = "from tocsin import cli; from tocsin.cli.commands import demo_live as live; "
    hurried += "live._PAUSE = 0.002; exit(cli.main())"
    with socket.create_server(("127.0.0.1", 0)) as pager:
        given = {"TOCSIN_NOTIFY": f"json://127.0.0.1:{pager.getsockname()[1]}", "TMPDIR": "tmp"}
        demo = start("demo --live --port 0", ["-c", hurried], env=os.environ | given, text=True)
        url = next(line for line in demo.stderr if "status page" in line).split()[-1]
        events = (json.loads(line) for line in demo.stdout if line.startswith("{"))
        opened, closed = next(events), next(events)
        assert opened["opened_time"].startswith("2025-03-25T06:0")
        assert opened["columns"][0]["name"] == "pressure"
        assert closed["event"] == "closed"
        with urlopen(url) as page:
            assert b"pump" in page.read()
        demo.terminate()
        assert demo.wait(120) == 143
        assert not select.select([pager], [], [], 0)[0]
    assert not list((folder / "tmp").iterdir())
