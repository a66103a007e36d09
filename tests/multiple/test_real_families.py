from pathlib import Path

import numpy as np
import pytest
from Bio import AlignIO

from lovoalign_dfo import align_multiple
from scripts.benchmarks import families as benchmark
from scripts.datasets.sets import load_families


@pytest.mark.usefixtures("data")
def test_homstrad_recall_and_whole_columns():
    families = load_families("homstrad")
    recall, _, whole = np.mean(list(map(benchmark.homstrad_scores, families)), axis=0)
    assert recall >= 0.935
    assert whole >= 0.90


@pytest.mark.usefixtures("data")
def test_scope_groups_score_above_usalign_with_a_larger_core():
    gains = []
    for group in load_families("scope"):
        columns, peer = benchmark.aligned(group.members), benchmark.usalign_run(group)
        ours = benchmark.mean_tm_score(group.members, columns), benchmark.core_size(columns)
        gains.append(np.subtract(ours, (float(peer["tm"]), float(peer["core"]))))
    assert (np.mean(gains, axis=0) > 0).all()


@pytest.mark.usefixtures("data")
def test_benchmark_measures_the_curated_alignments_as_recorded():
    for family in load_families("homstrad")[::20]:
        columns = benchmark.columns_of(family.reference)
        recorded = next(row for row in family.peers if row["source"] == "curated")
        assert benchmark.core_size(columns) == int(recorded["core"])
        tm = benchmark.mean_tm_score(family.members, columns)
        assert tm == pytest.approx(float(recorded["tm"]), abs=5e-4)


@pytest.mark.usefixtures("data")
def test_every_domain_of_the_app_family_is_aligned():
    assert min(benchmark.domain_shares(None)) >= 0.9


def test_cytochromes_agree_with_the_alignment_that_theseus_ships():
    folder = Path("/usr/share/doc/theseus/examples/cytochromes")
    if not folder.exists():
        pytest.skip("Debian's theseus-examples is not installed")
    result = align_multiple(folder)
    shipped = {each.id: str(each.seq) for each in AlignIO.read(folder / "cytc.aln", "clustal")}
    rows = [next(shipped[id] for id in shipped if id.startswith(name)) for name in result.names]
    assert benchmark.agreement(result.columns, benchmark.columns_of(rows))[0] > 0.99
