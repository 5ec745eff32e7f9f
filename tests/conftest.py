import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# By default the threads of faiss spin while they wait, which makes its small jobs many times slower
# when another test holds a core.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40 * int(os.environ.get("TOCSIN_FUZZ", "1")),
    database=None,
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TOCSIN_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set TOCSIN_DATA to their folder")
    return folder.resolve()  # some tests change the working folder
