"""Pairs that are aligned in one compiled call get the results of `align`'s steps in Python."""

import pickle
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, rows, walk

from lovoalign_dfo import Database, Structure, align_many
from lovoalign_dfo.alignment.modes import sequential
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.batch.compiled import Summary
from lovoalign_dfo.batch.entries import StoredSide, read_side
from lovoalign_dfo.database import records
from lovoalign_dfo.database.store import temporary_store


def chain(coords, sequence=None, **fields):
    size = len(coords)
    sequence = sequence or "".join(np.random.default_rng(size).choice(list("DEKLSX"), size))
    is_nucleic = np.array(list(map(str.islower, sequence)))
    numbers = tuple(map(str, range(size)))
    return Structure(coords.round(3), sequence, ("A",) * size, numbers, is_nucleic, **fields)


def backbone(coords):
    atoms = chain(coords, atom_names=("N", "CA") * (len(coords) // 2))
    return replace(atoms, residue_ids=tuple(str(k // 2) for k in range(len(coords))))


ORDINARY = {
    "=first": chain(walk(0, 50)),
    "as long": chain(moved(walk(0, 50), 1, noise=0.5)),
    "copy": chain(walk(0, 50)[:, [1, 2, 0]]),
    "long step": chain(np.vstack([walk(1, 30), walk(2, 40) + 60])),
    "design": chain(walk(0, 44), "G" * 20 + "DEKL" + "G" * 20),
    "single": chain(walk(4, 1)),
}
SPECIAL = {"atoms": backbone(walk(5, 40)), "scattered": chain(walk(0, 50)[::4])}
PROTEINS = ORDINARY | SPECIAL
RNAS = {f"rna{k}": chain(1.5 * walk(k, 35 + k), ("acgun" * 8)[: 35 + k]) for k in range(2)}
# Unrelated and long, so that the default effort makes its second pass.
LONG = {f"long{k}": chain(walk(k, 200 + k)) for k in range(3)}


def by_python_steps(mobile, target, effort="default"):
    return sequential.solve(Problem(mobile, target, AlignOptions(effort=effort)))


@pytest.mark.parametrize(
    ("entries", "effort"),
    [(PROTEINS, "default"), (ORDINARY, "fast"), (RNAS, "thorough"), (LONG, "default")],
    ids=["proteins", "fast", "rna", "second pass"],
)
def test_whole_results_are_the_same(entries, effort):
    results = list(align_many(entries, entries, effort=effort))
    assert len(results) == len(entries) ** 2
    for result in results:
        assert result.to_dict() == by_python_steps(result.mobile, result.target, effort).to_dict()


@pytest.mark.parametrize("entries", [PROTEINS, RNAS], ids=["proteins", "rna"])
def test_the_summary_of_a_stored_pair_is_that_of_its_alignment(command, entries):
    database = Database.create(Path("db"), entries)
    table = command("batch", "db", "db", "--columns", ",".join(Summary._fields)).out
    for row, (mobile, target) in zip(rows(table), product(database, repeat=2), strict=True):
        expected = by_python_steps(mobile, target)
        assert (row["mobile"].lstrip("'"), row["target"].lstrip("'")) == (mobile.name, target.name)
        for name in Summary._fields[2:]:
            assert float(row[name]) == round(getattr(expected, name), 6)
    whole = command("batch", "db", "db", "--columns", ",".join([*Summary._fields, "pairs"])).out
    assert table.splitlines() == [line.rpartition("\t")[0] for line in whole.splitlines()]


def test_a_temporary_store_is_read_for_a_worker():
    store = temporary_store([records.encode(each, name) for name, each in PROTEINS.items()], "all")
    indices = np.arange(len(store))[::-1]
    side = read_side(pickle.loads(pickle.dumps(StoredSide(store, indices))))
    assert [side.names[k] for k in side.positions] == list(PROTEINS)[::-1]
    assert side.entries.is_ordinary.tolist() == [name in ORDINARY for name in PROTEINS]
    assert np.array_equal(side.entries.coords, np.vstack([s.coords for s in PROTEINS.values()]))
