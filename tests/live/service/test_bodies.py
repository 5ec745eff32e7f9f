import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.errors import TocsinError
from tocsin.live.messages import AnyMessages
from tocsin.live.service import bodies
from tocsin.tables import Reading

READER = AnyMessages(Reading())
_marks = st.text('[]{},"\\ é', max_size=6)
_remarks = st.recursive(_marks, lambda s: st.lists(s, max_size=2), max_leaves=4)


@pytest.fixture(autouse=True, scope="module")
def small_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bodies, "_SMALL", 30)
        patch.setattr(bodies, "_WHOLE", 500)
        yield


def read(text):
    return bodies.read_body(READER, bytearray(f"{' ' * 500}{text}".encode()))


@given(st.lists(_remarks, min_size=1, max_size=20), st.sampled_from([None, 1]))
def test_a_batch_is_cut_only_between_its_rows(remarks, indent):
    rows = [{"remark": [remark], "n": number} for number, remark in enumerate(remarks)]
    assert np.array_equal(read(json.dumps(rows, indent=indent)).values[:, 0], range(len(rows)))


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("]", "comma too many"),
        ("[1]", "not whole JSON"),
        ("[1]], [[2]]", "not whole JSON"),
        ('"text"]', "Row 50 of the batch"),
        (f"[{'1,' * 300}1]]", "the limit is 500"),
    ],
)
def test_a_fault_in_the_last_piece_refuses_the_batch(ending, message):
    with pytest.raises(TocsinError, match=message):
        read("[" + f"[1]{' ' * 30}," * 50 + ending)


def test_rows_that_all_differ_cannot_make_a_huge_table():
    with pytest.raises(TocsinError, match="1,500 different fields"):
        READER.read_many([{f"k{number % 1500}": 1} for number in range(10_000)])
