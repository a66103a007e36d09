"""`--top` keeps of the whole table each query's best rows."""

import json
from itertools import permutations
from pathlib import Path

import pytest
from database.samples import rna_text, rows, walk, write_folder
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import LovoAlignError, align_many
from lovoalign_dfo.batch import api

FAST = ("--effort", "fast")


def best(table, count, column="tm_score_mobile"):
    """The best rows of each mobile, in order of first appearance, by a plain sort."""
    by_query = {}
    for row in table:
        by_query.setdefault(row["mobile"], []).append(row)
    ranked = (sorted(own, key=lambda row: -float(row[column])) for own in by_query.values())
    return [row for own in ranked for row in own[:count]]


@pytest.fixture
def folder(command, monkeypatch):
    monkeypatch.setattr(api, "task_size", lambda *_: 4)  # Tasks then end within a query.
    write_folder(Path("in"), 6)
    Path("in/rna.pdb").write_text(rna_text(0))


@pytest.mark.parametrize(
    ("flags", "column"),
    [
        ((), "tm_score_mobile"),
        (("--min-tm-score", 0.25), "tm_score_mobile"),
        (("--length", "target"), "tm_score_chosen"),
    ],
)
def test_the_rows_are_the_best_of_the_whole_table(command, folder, flags, column):
    whole = rows(command("batch", "in", "in", *FAST, *flags).out)
    for count in 2, 100:
        found = command("batch", "in", "in", "--top", count, *FAST, *flags)
        assert rows(found.out) == best(whole, count, column)


def test_all_against_all_each_entry_meets_every_other(command, folder):
    whole = rows(command("batch", "in", "in", *FAST).out)
    command("batch", "in", "--matrix", "plain.tsv", *FAST)
    found = command("batch", "in", "--top", 2, "--matrix", "top.tsv", *FAST)
    assert rows(found.out) == best([row for row in whole if row["mobile"] != row["target"]], 2)
    assert Path("top.tsv").read_text() == Path("plain.tsv").read_text()


@settings(max_examples=10)
@given(st.permutations(list(permutations(range(4), 2))), st.integers(1, 3))
def test_listed_pairs_may_come_in_any_order(pairs, count):
    def table(**options):
        chains = [walk(0), walk(1), walk(2), walk(2)]  # The last two tie.
        return [
            {"mobile": each.mobile.name, "target": each.target.name, "tm": each.tm_score_mobile}
            for each in align_many(chains, pair_list=pairs, effort="fast", **options)
        ]

    assert table(top=count) == best(table(), count, "tm")


def test_a_run_resumes_from_any_step_without_aligning_again(command, folder):
    arguments = "batch", "in", "--top", 2, "-o", "out.tsv", *FAST
    command(*arguments)
    expected = Path("out.tsv").read_bytes()
    log = Path(".out.tsv.checkpoint").read_text().splitlines(keepends=True)
    assert max(len(json.loads(line)["waiting"]) for line in log[1:]) == 2
    for steps in range(1, len(log) - 2):
        Path("out.tsv.checkpoint").write_text("".join(log[: 2 + steps]))
        assert f"{4 * steps} done before" in command(*arguments, "--resume").err
        assert Path("out.tsv").read_bytes() == expected
    for other in ("--top", 3), ():
        _, _, err = command("batch", "in", *other, "-o", "out.tsv", "--resume", *FAST)
        assert "differ from the earlier run's: top;" in err


def test_unusable_choices_are_refused(command):
    for count in 0, 1.5, "1":
        with pytest.raises(LovoAlignError, match="top must be a whole number"):
            align_many("absent", top=count)
    assert "--top" in command("batch", "a", "b", "--top", 1, "--superposed", "out").err
