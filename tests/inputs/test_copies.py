"""Copies in a second format are found, and equal names told apart, without trying every pair."""

from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, walk
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import as_cif

from lovoalign_dfo import Database
from lovoalign_dfo.inputs import ids, stream

STEP = 0.0015  # Å; one step apart is a copy, and two are not


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=2, max_size=40))
def test_the_tree_finds_what_brute_force_does(steps):
    points = STEP * np.array(steps)
    tree = stream._CoordinateTree(0)
    for k, point in enumerate(points[1:], start=1):
        expected = (np.abs(points[:k] - point).max(axis=1) <= 0.002).any()
        assert tree.has(point, points.__getitem__) == expected
        tree.add(k, point, points.__getitem__)


@pytest.mark.filterwarnings("ignore:copies in a second format")
@pytest.mark.parametrize(
    ("noise", "pdb_noise", "entries"),
    [(0, 0, 40), (1, 0, 40), (1, 1, 80)],
    ids=["all equal", "folders differ", "files differ"],
)
def test_each_file_is_compared_with_few_others(tmp_path, monkeypatch, noise, pdb_noise, entries):
    random, loads, load = np.random.default_rng(0), [], stream._unpickle_at
    for number in range(40):
        (folder := Path(tmp_path, "runs", str(number))).mkdir(parents=True)
        coords = walk(0)
        coords[12:14] += random.normal(0, noise, (2, 3))  # Only a loop differs.
        (folder / "model.cif").write_text(as_cif(pdb_text(A=coords)))
        coords[12:14] += random.normal(0, pdb_noise, (2, 3))
        (folder / "model.pdb").write_text(pdb_text(A=coords))
    monkeypatch.setattr(stream, "_unpickle_at", lambda *place: loads.append(1) or load(*place))
    assert len(Database.create(tmp_path / "db", tmp_path / "runs", threads=1)) == entries
    assert len(loads) <= 4 * 80


def test_equal_names_are_numbered_without_starting_again(monkeypatch):
    tried, numbered = [], ids.numbered_names
    monkeypatch.setattr(
        ids, "numbered_names", lambda name: (tried.append(1) or each for each in numbered(name))
    )
    registry = ids.IdRegistry()
    assert registry.register("m~3", "other", 0) == "m~3"
    given = [registry.register("m", "archive", content) for content in range(100)]
    assert given == ["m", "m~2", *(f"m~{number}" for number in range(4, 102))]
    assert {registry.register("m", "archive", content) for content in range(100)} == {None}
    assert len(tried) <= 101
