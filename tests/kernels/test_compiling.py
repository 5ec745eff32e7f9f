"""Each test runs a copy of the kernels in a fresh process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tocsin

SEARCH = """
import numpy as np
from tocsin.kernels.neighbours import Neighbours
from tocsin.kernels.products import in_panels, multiply

random = np.random.default_rng(0)
reference, rows = random.normal(size=(700, 21)), random.normal(size=(31, 21))
distances, indices, _ = Neighbours(reference, 4).search(rows)
assert (distances == Neighbours(reference, 4, prune=True).search(rows)[0]).all()
assert (indices == np.linalg.norm(rows[:, None] - reference, axis=2).argsort()[:, :4]).all()
products = multiply(rows, in_panels(reference[:21]))[:, :21]
assert np.allclose(products, rows @ reference[:21])
assert (products[0] == multiply(rows[:1], in_panels(reference[:21]))[0, :21]).all()
print(distances.tobytes().hex())
"""

OUTER = """
from tocsin.kernels.compiling import kernel
from tocsin.kernels.inner import inner

@kernel
def outer():
    return inner()
"""

INNER = """
from tocsin.kernels.compiling import subroutine

@subroutine
def inner():
    return {}
"""

ANSWER_AND_CACHE_HITS = """
from tocsin.kernels.outer import outer
print(outer(), len(outer.stats.cache_hits))
"""

# Changes that a release of numba or llvmlite might make to its private parts.
NO_OPTION = "from numba.core.cpu import CPUTargetOptions as C; C.no_cfunc_wrapper = None"
NO_CACHE_CLASS = "import numba.core.ccallback, numba.core.caching as c; del c.FunctionCache"
NO_CACHE_KEY = """
from numba.core.caching import Cache
Cache._load_overload = lambda self, sig, context: None
Cache.save_overload = lambda self, sig, data: None
"""
NO_SHUFFLE = "import llvmlite.ir as ir; ir.IRBuilder.shuffle_vector = None"

WARNS_ONCE = """
import warnings
with warnings.catch_warnings(record=True) as caught:
    import tocsin.kernels.tiles
(warning,) = caught
assert warning.category.__name__ == "TocsinWarning" and "plain ones" in str(warning.message)
"""


@pytest.fixture
def kernels(tmp_path):
    package = tmp_path / "tocsin"
    shutil.copytree(Path(tocsin.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "__init__.py").write_text("")
    (package / "kernels" / "outer.py").write_text(OUTER)
    (package / "kernels" / "inner.py").write_text(INNER.format(1))
    return package / "kernels"


@pytest.fixture
def run(tmp_path, kernels):
    def run(code, **settings):
        home = str(tmp_path / "home")
        environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        environment |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", code], env=environment | settings, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


def block(folder):
    """Put a file in a folder's place. Unlike permission bits, that stops root too."""
    folder.touch()


def test_a_read_only_install_caches_in_the_users_folder(kernels, run):
    block(kernels / "__pycache__")
    assert run(ANSWER_AND_CACHE_HITS) == "1 0"
    assert run(ANSWER_AND_CACHE_HITS) == "1 1"


@pytest.mark.slow
def test_search_works_with_nowhere_to_cache(tmp_path, kernels, run):
    block(kernels / "__pycache__")
    block(tmp_path / "home")
    run(SEARCH)
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_work_when_the_cache_folder_is_lost_after_import(kernels, run):
    lose_folder = f"""
import pathlib, shutil, tocsin.kernels.outer
folder = pathlib.Path({str(kernels / "__pycache__")!r})
shutil.rmtree(folder)
folder.touch()
"""
    assert run(lose_folder + ANSWER_AND_CACHE_HITS) == "1 0"


def test_a_change_to_a_called_file_is_not_hidden_by_the_cache(kernels, run):
    assert run(ANSWER_AND_CACHE_HITS) == "1 0"
    (kernels / "inner.py").write_text(INNER.format(22))
    assert run(ANSWER_AND_CACHE_HITS) == "22 0"


@pytest.mark.parametrize("change", [NO_OPTION, NO_CACHE_CLASS, NO_CACHE_KEY])
def test_plain_kernels_stand_in_with_a_warning_and_are_never_cached(kernels, run, change):
    assert run(change + WARNS_ONCE + ANSWER_AND_CACHE_HITS) == "1 0"
    assert not list(kernels.rglob("outer*.nbi"))


@pytest.mark.slow
def test_plain_loops_give_the_same_bits_as_vector_code(run, capsys):
    exec(SEARCH, {})
    assert run(NO_SHUFFLE + WARNS_ONCE + SEARCH) == capsys.readouterr().out.strip()


@pytest.mark.slow
def test_the_plainest_processor_gives_the_same_bits(run, capsys):
    exec(SEARCH, {})
    assert run(SEARCH, NUMBA_CPU_NAME="generic") == capsys.readouterr().out.strip()
