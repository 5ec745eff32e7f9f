"""The examples in the docs run, and what the docs point at exists."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.cli import main
from tocsin.formats import model_file

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, rng):
    """Holds the README's files. Today's flow is off from row 200."""
    monkeypatch.chdir(tmp_path)
    rows = rng.normal([32, 4], [0.5, 0.1], (2300, 2))
    rows[2200:, 0] -= 5
    pump = pl.DataFrame(rows, schema=["flow", "pressure"])
    pump.insert_column(0, pl.Series("time", np.arange(2300).astype("M8[h]").astype("M8[us]")))
    for name, part in {"pump": pump, "normal": pump[:2000], "today": pump[2000:]}.items():
        part.write_csv(f"{name}.csv")


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if "```python" in text])
def test_python_examples_run_and_give_what_they_show(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", TEXTS[page], re.DOTALL):
        if block.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(block, names, page, page, 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names = example.globs
        else:
            exec(block, names)


def test_the_readme_leads_from_a_history_to_an_incident(capsys):
    Path("history.csv").write_text(Path("normal.csv").read_text())
    for command in re.findall(r"^tocsin (.*)$", TEXTS["README.md"], re.MULTILINE):
        assert main(shlex.split(re.sub(r"--port.*", "--once", command), comments=True)) == 0
    assert re.search(r'"event": "opened".*"opened": 20\d.*"flow"', capsys.readouterr().out)


def test_the_tennessee_eastman_figures_are_what_the_benchmark_gives(public_data, monkeypatch):
    monkeypatch.setenv("TOCSIN_DATA", str(public_data))
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    suite = runpy.run_path(ROOT / "benchmarks" / "promise.py")["tep"]
    default, published = (dict(suite(paper)) for paper in (False, True))
    measured = {name: (default[name], published[name]) for name in default}

    def table(page, heading):
        """The last three cells of each line."""
        lines = re.search(rf"\| {heading} .*\n.*\n((?:\|.*\n)+)", TEXTS[page])[1].splitlines()
        return [[cell.strip() for cell in line.split("|")[-4:-1]] for line in lines]

    in_full = table("promise.md", r"Data \| Figure")[: len(measured)]
    assert {name.lower(): tuple(figures) for name, *figures in in_full} == measured

    rounded = table("README.md", "Tennessee Eastman")
    assert len(rounded) >= 3
    for name, *figures in rounded:
        exact = measured[name.lower().replace("1,000 normal rows", "1,000 rows")]
        for shown, value in zip(figures, exact, strict=True):
            half_a_digit = 0.5001 * 10 ** -len(shown.rstrip("%").partition(".")[2])
            assert abs(float(shown.rstrip("%")) - float(value.rstrip("%"))) < half_a_digit, name


def test_kernel_pca_beats_pca_in_its_example(capsys):
    runpy.run_path(ROOT / "examples" / "curved_manifold.py")
    found = dict(re.findall(r"(\S+): found (\d+)", capsys.readouterr().out))
    assert int(found["pca"]) < 20 < 95 < int(found["kernel-pca"])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / (target or page)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_all_that_is_public():
    public = {*tocsin.__all__, *inspect.signature(tocsin.fit).parameters} - {"reading"}
    for kind in filter(inspect.isclass, (getattr(tocsin, name) for name in tocsin.__all__)):
        public |= {*vars(kind), *getattr(kind, "__annotations__", ())}
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", TEXTS["api.md"]))))
    assert {name for name in public if not name.startswith("_")} <= named


def test_the_format_page_names_every_stored_field():
    kinds = {}
    for path in ROOT.glob("tests/models/v1/*.tocsin"):
        model_file.write(model_file.read(path), "now.tocsin")
        document = zipfile.ZipFile("now.tocsin").read("tocsin-model.json")
        json.loads(document, object_hook=lambda r: kinds.update({r.pop("kind", None): r}))
    del kinds[None]
    assert len(kinds) >= 20
    for kind, names in kinds.items():
        (line,) = re.findall(rf"^\| `{kind}` \|.*", TEXTS["model-format.md"], re.MULTILINE)
        assert kind in ("reading", "settings") or all(f"`{name}`" in line for name in names)
