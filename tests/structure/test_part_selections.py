"""The selection that is written for a part of a chain picks that part."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import Structure
from lovoalign_dfo.structure.part_selections import ChainNumbering
from lovoalign_dfo.structure.selecting import selected_indices
from lovoalign_dfo.structure.selection_syntax import parse_selection


def chain(ids, chain_id="A"):
    size = len(ids)
    coords = np.outer(np.arange(size), [3.8, 0, 0])
    return Structure(coords, "A" * size, (chain_id,) * size, tuple(ids), np.zeros(size, bool))


labels = st.builds("{}{}".format, st.integers(-6, 12), st.sampled_from(["", "", "", "A", "B"]))


@settings(max_examples=100)
@given(st.lists(st.tuples(labels, st.booleans()), min_size=1), st.sampled_from(["A", "", "2"]))
def test_it_picks_the_part_unless_it_says_that_it_cannot(residues, chain_id):
    ids, flags = zip(*residues, strict=True)
    is_member = np.array([True, *flags[1:]])
    whole = chain(ids, chain_id)
    text, is_exact = ChainNumbering(whole).selection(is_member)
    picked = selected_indices(whole, parse_selection(text))
    wanted = set(np.array(ids)[is_member])
    assert picked == [k for k, label in enumerate(ids) if label in wanted]
    assert is_exact == (picked == np.flatnonzero(is_member).tolist())


@pytest.mark.parametrize(
    ("ids", "members", "expected"),
    [
        ("-3 -2 -1 1 2", "11110", "A:-3-1"),
        ("1B 1A 1 2 2A 3", "111110", "A:1-2"),
        ("1 2 3 3A 4", "11100", "A:1-2,3"),
        ("1 2 1001 1002 3 4", "110011", "A:1-4"),
        ("1 2 1001 1002 3 4", "111100", "A:1-2,1001-1002"),
    ],
)
def test_ranges_are_as_long_as_the_numbering_allows(ids, members, expected):
    is_member = np.array(list(members)) == "1"
    assert ChainNumbering(chain(ids.split())).selection(is_member).text == expected


def test_a_range_does_not_span_residues_that_the_file_may_have():
    part = chain(list(map(str, range(1, 10)))).take([0, 1, 2, 6, 7])
    assert ChainNumbering(part).selection(np.ones(5, bool)).text == "A:1-3,7-8"
