from contextlib import ExitStack

import pytest

from .harness import Fleet, tansu
from .plant import Plant


@pytest.fixture(scope="session")
def broker():
    with tansu() as address:
        yield address


@pytest.fixture
def guarded_broker():
    """It demands SASL, and knows no user."""
    with tansu("--authentication") as address:
        yield address


@pytest.fixture
def fleet(broker, tmp_path):
    with ExitStack() as undo:
        yield Fleet(broker, tmp_path, undo)


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("models"))


@pytest.fixture(scope="session")
def other_plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("models"), seed=1)


@pytest.fixture(scope="session")
def drifting_plant(tmp_path_factory):
    """Its state is larger than a Kafka message may be."""
    columns = [f"sensor {n}" for n in range(250)]
    folder = tmp_path_factory.mktemp("models")
    return Plant(folder, columns=columns, normal=4000, adapt=2000, method="gem")
