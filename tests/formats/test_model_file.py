import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import tocsin

FIXTURES = Path(__file__).parents[1] / "models"
ANSWERS = json.loads((FIXTURES / "v1/answers.json").read_text())


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(np.random.default_rng(1).normal(size=(100, 2)), 500)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "pump.tocsin")
    return tmp_path / "pump.tocsin"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["tocsin-model.json"])
    change(document, members)
    members["tocsin-model.json"] = json.dumps(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_the_same_model_gives_the_same_bytes(path, tmp_path):
    tocsin.load(path).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


def test_a_file_cut_anywhere_is_called_damaged(path):
    content = path.read_bytes()
    for length in [0, 1, 2, 40, *range(100, len(content), 499), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(tocsin.TocsinError, match="damaged or cut short"):
            tocsin.load(path)


def test_a_flipped_bit_is_refused_or_harmless(path, rng, tmp_path):
    content, refused = path.read_bytes(), 0
    for place in rng.integers(len(content), size=150):
        spoiled = bytearray(content)
        spoiled[place] ^= 1 << rng.integers(8)
        path.write_bytes(spoiled)
        try:
            tocsin.load(path).save(tmp_path / "again")
        except tocsin.TocsinError:
            refused += 1
        else:
            assert (tmp_path / "again").read_bytes() == content
    assert refused > 100


def test_a_newer_format_asks_for_an_upgrade(path):
    rewrite(path, lambda document, _: document.update(version=99, model="unknown"))
    with pytest.raises(tocsin.TocsinError, match=r"format 99.*Upgrade"):
        tocsin.load(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda document, _: document["model"]["columns"].pop(),
        lambda document, _: document["model"].pop("pace"),
        lambda document, _: document["model"]["reading"].pop("missing"),
        lambda document, _: document["model"]["baseline"]["scorer"].update(kind="os.system"),
        lambda document, _: document["model"]["baseline"]["scorer"].update(k="8"),
        lambda document, _: document["model"]["baseline"]["calibration"].update(threshold=np.nan),
        lambda _, files: files.update({"model/baseline/scorer/weights.npy": npy(np.ones(3))}),
        lambda _, files: files.update({"model/baseline/scorer/weights.npy": npy([None, None])}),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(path, change):
    rewrite(path, change)
    with pytest.raises(tocsin.TocsinError, match="damaged"):
        tocsin.load(path)


def one_knot(_, files):
    for name in ("table", "knots"):
        member = f"model/expectation/levels/1/{name}.npy"
        files[member] = npy(np.load(io.BytesIO(files[member]))[:1])


def infinite_rows(_, files):
    rows = np.load(io.BytesIO(files["model/recent.npy"]))
    files["model/recent.npy"] = npy(np.full((1, rows.shape[1]), np.inf))
    files["model/recent_times.npy"] = npy(np.zeros(1, np.int64))


@pytest.mark.parametrize(
    "change",
    [
        lambda model, _: model.update(rows=2**63 - 1),
        lambda model, _: model.update(pace=None),
        lambda model, _: model["timeless"]["pace"].update(step=1e308),
        lambda model, _: model["baseline"]["calibration"].update(threshold=0.0),
        lambda model, _: model["expectation"]["levels"][2].update(period=2**70),
        one_knot,
        infinite_rows,
    ],
)
def test_what_no_fit_gives_is_refused_at_once_and_not_in_mid_stream(tmp_path, change):
    path = shutil.copy(FIXTURES / "v2/known.tocsin", tmp_path)
    rewrite(path, lambda document, files: change(document["model"], files))
    with pytest.raises(tocsin.TocsinError, match="damaged"):
        tocsin.load(path)


def test_other_files_are_not_taken_for_models(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    np.savez(tmp_path / "arrays.npz", a=np.ones(3))
    for name in ("data.csv", "arrays.npz"):
        with pytest.raises(tocsin.TocsinError, match="not a Tocsin model"):
            tocsin.load(tmp_path / name)
    for absent in (tmp_path, tmp_path / "absent", "~copy.tocsin"):
        with pytest.raises(tocsin.TocsinError, match="Cannot read the model"):
            tocsin.load(absent)


def version_1_result(name):
    scorer = (lambda rows: np.abs(rows).sum(axis=1)) if name == "own" else None
    model = tocsin.load(FIXTURES / f"v1/{name}.tocsin", scorer=scorer)
    return model.detect(FIXTURES / "v1/stream.csv")


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_version_1_files_give_the_p_values_that_they_gave(name):
    expected = ANSWERS[name]["p_value"]  # for adapt, up to the first refit
    p_values = np.nan_to_num(version_1_result(name).p_value)[: len(expected)]
    assert p_values.tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_version_1_files_give_the_incidents_that_they_gave(name):
    incidents, expected = version_1_result(name).incidents, ANSWERS[name]["incidents"]
    found = [[i.onset, i.opened, i.closed, i.columns[0].name] for i in incidents]
    if name == "adapt":  # a refit is a new fit, which may improve
        assert found[0][:2] == pytest.approx(expected[0][:2], abs=3)
        assert found[0][3] == expected[0][3]
    else:
        assert found == expected
