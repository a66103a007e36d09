"""A search with the index finds what the full scan does, and never trusts a damaged index."""

import os
from pathlib import Path

import numpy as np
import pytest
from database.samples import rows, walk
from hypothesis import given
from hypothesis import strategies as st
from searching.test_every_match import chain, cut_at, joined

from lovoalign_dfo import Database, LovoAlignError, read_structure, search
from lovoalign_dfo.database import blocks
from lovoalign_dfo.database.blocks import PACKED, upgraded_block
from lovoalign_dfo.database.index import read_index
from lovoalign_dfo.database.store import open_store, write_store
from lovoalign_dfo.inputs.encoding import current_encoder
from lovoalign_dfo.searching import coarse, indexed, passes, prefilter, queries
from lovoalign_dfo.searching.ranking import QueryRanking
from scripts.datasets.disorder import with_disorder
from scripts.datasets.sets import Domain


@pytest.fixture(scope="module")
def entries(structures):
    protease, lactate, malate = (
        read_structure(structures / name) for name in ("1hpv.pdb:A", "1ldm_A.pdb", "1bdm_A.pdb")
    )
    loose, _ = with_disorder(
        Domain("", protease.coords, protease.sequence, ""), np.random.default_rng(0)
    )
    return {f"decoy{k}": chain(walk(k, 1 + k % 120)) for k in range(220)} | {
        "protease": protease,
        "lactate": lactate,
        "fused": joined(malate, protease),
        "permuted": cut_at(protease, 40),
        "loose": chain(loose.coords, loose.sequence),
        "piece": lactate.take(slice(160, 205)),
        "bare piece": chain(lactate.coords[60:100]),
    }


@pytest.fixture(scope="module")
def database(entries, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_MAX_BYTES", 60_000)
        made = Database.create(tmp_path_factory.mktemp("index") / "db", entries, threads=1)
    return made


def found(*arguments, **options):
    hits = search(*arguments, max_e_value=1e-4, **options)
    return [(hit.query, hit.target, hit.e_value, hit.alignment.n_aligned) for hit in hits]


def plain_coarse_score(scores, step):
    """Align by the recurrence, with a matrix of the query's residues by the target's steps."""
    length, columns = scores.shape
    groups = -(-length // step)
    ending, before_gap = np.zeros((length + step, columns + 1)), np.zeros((groups + 1, columns + 1))
    for j in range(columns):
        for i in range(length):
            group = i // step
            entering = max(ending[i, j], before_gap[group, j] - coarse.GAP_OPENING)
            ending[i + step, j + 1] = max(entering + scores[i, j], 0)
            extended = (
                max(before_gap[group, j + 1], before_gap[group + 1, j]) - coarse.GAP_EXTENSION
            )
            here = before_gap[group + 1, j + 1]
            before_gap[group + 1, j + 1] = max(here, extended, ending[i + step, j + 1])
    return ending.max()


@given(st.integers(0, 999), st.integers(1, 300), st.integers(1, 16), st.sampled_from(coarse.STEPS))
def test_a_coarse_score_lies_between_the_ungapped_and_the_exact(seed, length, count, step):
    rng = np.random.default_rng(seed)
    odds = rng.integers(-16, 7, (6, length)) / 2
    unknown = np.full(max(length, count), prefilter.UNKNOWN, np.uint8)
    profile = prefilter.query_profile(odds.astype(np.float32), unknown[:length])
    codes = rng.integers(6, size=count, dtype=np.uint8)
    query, only = coarse.coarse_query(profile, length, step), np.array([0])
    (normalised,) = coarse.coarse_scores(query, codes, unknown[:count], np.array([0, count]), only)
    score = round(2 * normalised * min(length, 4 * count) ** 0.15 * max(length, 4 * count) ** 0.1)
    scores = 2 * (odds[codes[:: step // 4]].T + 1)  # An unknown amino acid rounds to 0.
    phases = (scores[phase::step] for phase in range(min(step, length)))
    runs = (np.cumsum([0, *each.diagonal(k)]) for each in phases for k in range(-len(each), count))
    assert max((run - np.minimum.accumulate(run)).max() for run in runs) <= score
    assert score <= plain_coarse_score(scores, step)


def test_a_coarse_alignment_changes_register_for_the_cost_of_a_gap():
    odds = np.where(np.eye(256, 200), 2, -30).astype(np.float32)
    unknown = np.full(200, prefilter.UNKNOWN, np.uint8)
    query = coarse.coarse_query(prefilter.query_profile(odds, unknown), 200)
    codes = np.array([*range(0, 96, 4), *range(99, 195, 4)], np.uint8)
    (score,) = coarse.coarse_scores(query, codes, unknown, np.array([0, 48]), np.array([0]))
    assert score * 192**0.15 * 200**0.1 == pytest.approx(24 * 3 - 2)


def test_the_index_has_every_fourth_residue_and_grows_with_the_database(entries, tmp_path):
    database = Database.create(tmp_path / "db", {"a": entries["protease"]})
    database.add({"b": entries["lactate"], "design": chain(walk(0, 41), "G" * 41)})
    first, second = map(read_index, open_store(os.fspath(database)).blocks)
    assert bytes(first.letters).decode() == entries["protease"].sequence[::4]
    assert bytes(second.letters).decode() == entries["lactate"].sequence[::4] + "X" * 11


@pytest.mark.parametrize("all_copies", [False, True])
def test_local_permuted_and_short_hits_survive(all_copies, entries, database, monkeypatch):
    picked, add = [], indexed.Candidates.add
    monkeypatch.setattr(
        indexed.Candidates, "add", lambda *given: picked.extend(given[1].indices) or add(*given)
    )
    real = {name: each for name, each in entries.items() if "decoy" not in name}
    expected = found(real, database, index=False, all_copies=all_copies)
    assert not picked
    assert found(real, database, index=True, all_copies=all_copies) == expected
    assert 0 < len(picked) < len(real) * len(database) / 2
    assert {hit[:2] for hit in expected} >= {
        *(("protease", name) for name in ("fused", "permuted", "loose")),
        *((name, "lactate") for name in ("fused", "piece", "bare piece")),
    }


def test_order_and_threads_change_nothing_when_candidates_are_dropped(entries, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_ENTRIES", 16)
    monkeypatch.setattr(indexed, "_CANDIDATES_PER_ROOT", 0)
    monkeypatch.setattr(indexed, "_CANDIDATES_PER_HIT", 2)
    protease, rng = entries["protease"], np.random.default_rng(0)
    copies = [chain(rng.normal(protease.coords, 0.1 * (k // 2))) for k in range(12)]
    entries = entries | {f"copy{k}": each for k, each in enumerate(copies)}
    expected = found(protease, entries, index=True, max_hits=3)
    assert [hit[3] for hit in expected] == [99, 99, 99]
    for seed in 1, 2:
        names = np.random.default_rng(seed).permutation(list(entries)).tolist()
        shuffled = {name: entries[name] for name in names}
        assert found(protease, shuffled, index=True, max_hits=3, threads=seed) == expected


def test_of_too_many_candidates_those_with_the_best_seeds_are_scored(entries, monkeypatch):
    protease, rng = entries["protease"], np.random.default_rng(0)
    copies = {f"copy{k}": chain(rng.normal(protease.coords, 0.04 * k)) for k in range(20)}
    expected = found(protease, entries | copies, index=False, max_hits=6)
    assert "permuted" in [hit[1] for hit in expected]
    scored, add = [], QueryRanking.add
    monkeypatch.setattr(
        QueryRanking, "add", lambda *given: scored.extend(given[1].indices) or add(*given)
    )
    monkeypatch.setattr(indexed, "_MIN_SCORED", 9)
    monkeypatch.setattr(indexed, "_SCORED_PER_HIT", 1)
    assert found(protease, entries | copies, index=True, max_hits=6) == expected
    assert len(scored) == 9


def test_a_short_match_with_the_same_sequence_passes_a_large_databases_limits(entries, monkeypatch):
    monkeypatch.setattr(queries, "_SEED_ENTRIES", 1)
    protease = entries["protease"]
    fused = {"part": joined(entries["lactate"], protease.take(slice(20, 60)))}
    assert "part" in [hit.target for hit in search(protease, entries | fused, index=True)]


def test_a_large_database_uses_its_index_or_says_how_to_get_one(database, command, monkeypatch):
    monkeypatch.setattr(passes, "MIN_INDEXED_ENTRIES", 200)
    old = (upgraded_block(b, current_encoder(), PACKED) for b in database._store.blocks)
    write_store("old", old, PACKED)
    calls, pick = [], passes.pick_entries
    monkeypatch.setattr(passes, "pick_entries", lambda *given: calls.append(1) or pick(*given))
    line = "search", "old:protease", "old", "--max-e-value", 1e-4
    before = command(*line)
    assert ("old: has no index" in before.err, calls) == (True, [])
    assert "has no index" not in command(*line, "--full-scan").err
    assert "upgraded" in command("db", "upgrade", "old").err
    assert (command(*line, "--full-scan").out, calls) == (before.out, [])
    after = command(*line)
    assert (after.out, "has no index" in after.err, bool(calls)) == (before.out, False, True)
    assert len(rows(after.out)) == 4


def test_a_damaged_index_is_reported_and_then_mended(entries, database, command):
    sound = Path(database).read_bytes()
    Path("db").write_bytes(sound[:-20] + bytes([sound[-20] ^ 1]) + sound[-19:])
    for line in ("search", "db:protease", "db", "--index"), ("db", "info", "db"):
        status, _, err = command(*line)
        assert (status, err.count("\n")) == (1, 1)
        assert "db: the database's index is damaged" in err
        assert "db upgrade" in err
    assert found(entries["protease"], "db", index=False) == found(entries["protease"], database)
    assert Database("db").upgrade()
    assert Path("db").read_bytes()[32:] == sound[32:]


def test_flags_that_contradict_are_refused(database, command):
    for flag in "--full-scan", "--exhaustive":
        status, _, err = command("search", "missing.pdb", os.fspath(database), "--index", flag)
        assert (status, err.count("\n"), "leave" in err) == (1, 1, True)
    with pytest.raises(LovoAlignError, match="exhaustive"):
        search(database[0], database, exhaustive=True, index=True)
