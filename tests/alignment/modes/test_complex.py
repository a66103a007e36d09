from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation
from support.chains import homologue, moved, random_chain, tm_sum

from lovoalign_dfo import LovoAlignError, Structure, align
from lovoalign_dfo.engine.oracles import chain_mapped as assignment
from scripts.benchmarks.modes import shuffled_capsid
from scripts.datasets.sets import tm_by_shorter


def assembly(chains, nucleic=""):
    ids = tuple(name for name, points in chains.items() for _ in points)
    is_nucleic = np.array([name in nucleic for name in ids])
    sequence = "".join("g" if flag else "A" for flag in is_nucleic)
    numbers = tuple(map(str, range(len(ids))))
    return Structure(np.vstack(list(chains.values())), sequence, ids, numbers, is_nucleic)


def elsewhere(structure):
    return replace(structure, coords=moved(structure.coords, seed=7))


def mapping(result):
    return {pair.mobile: pair.target for pair in result.chain_mapping}


def placed(length, seed, centre):
    chain = random_chain(length, seed)
    return chain - chain.mean(axis=0) + centre


PARTS = {
    "A": placed(90, 0, (0, 0, 0)),
    "B": placed(70, 1, (26, 0, 0)),
    "C": placed(70, 2, (0, 26, 0)),
    "D": placed(30, 3, (0, 0, 22)),
}


def test_chains_map_whatever_their_names_and_order():
    renamed = {"B": PARTS["D"], "x": PARTS["C"], "D": PARTS["A"], "A": PARTS["B"]}
    result = align(elsewhere(assembly(renamed)), assembly(PARTS), mode="complex")
    assert mapping(result) == {"B": "D", "x": "C", "D": "A", "A": "B"}
    assert result.tm_score_mobile == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("score", ["tm", "homology", "structal"])
def test_the_order_of_chains_has_no_say_in_the_score(score):
    rng = np.random.default_rng(0)
    noisy = {name: points + rng.normal(0, 0.5, points.shape) for name, points in PARTS.items()}
    first, second = (
        align(assembly({n: noisy[n] for n in order}), assembly(PARTS), mode="complex", score=score)
        for order in ("ABCD", "DBAC")
    )
    assert first.score_value == pytest.approx(second.score_value, rel=1e-5)


def test_each_pair_of_chains_is_scored_at_the_pose_of_the_whole():
    shifted = {**PARTS, "B": PARTS["B"][:60] + np.array([1.0, 0, 0])}
    result = align(elsewhere(assembly(shifted)), assembly(PARTS), mode="complex")
    moved_b = result.transform.apply(result.mobile.coords[90:150])
    distances = np.linalg.norm(moved_b - PARTS["B"][:60], axis=1)
    rmsd = np.sqrt(np.mean(distances**2))
    assert rmsd > 0.4
    expected = 60, rmsd, tm_sum(distances, 60) / 60, tm_sum(distances, 70) / 70
    assert result.chain_mapping[1][2:] == pytest.approx(expected)


def test_chains_without_a_counterpart_are_left_out():
    mobile = {"big": placed(200, 8, (-90, 0, 0)), "B": PARTS["B"], "C": PARTS["C"]}
    target = {**PARTS, "far": placed(150, 9, (0, 0, 120))}
    result = align(elsewhere(assembly(mobile)), assembly(target), mode="complex")
    assert mapping(result) == {"B": "B", "C": "C"}


def test_small_shared_chains_are_found_by_sequence_among_many_longer_ones():
    rng, shared = np.random.default_rng(0), {name: PARTS[name] for name in "BC"}

    def among_others(direction, letters):
        # Scattered points, which match nothing, so that only the shared chains can score.
        others = {f"x{k}": rng.normal(direction * 500, 150, (80, 3)) for k in range(30)}
        words = "".join(rng.choice(list(letters), 30 * 80))
        return replace(assembly(others | shared), sequence=words + "M" * 70 + "W" * 70)

    mobile, target = among_others(1, "ACDE"), among_others(-1, "FGHI")
    result = align(elsewhere(mobile), target, mode="complex", effort="fast", d0=3)
    assert {"B": "B", "C": "C"}.items() <= mapping(result).items()


def ring(unit):
    turns = Rotation.from_rotvec(np.outer(np.arange(5), (0, 0, 2 * np.pi / 5)))
    return {str(k): turn.apply(unit) for k, turn in enumerate(turns)}


def test_a_ring_of_homologues_keeps_its_cyclic_order():
    unit = placed(80, 4, (24, 0, 0))
    copy, _ = homologue(unit, seed=0)
    copy = align(copy, unit).transform.apply(copy)
    scrambled = {name: ring(copy)[name] for name in "30241"}
    result = align(elsewhere(assembly(scrambled)), assembly(ring(unit)), mode="complex")
    steps = [(int(target) - int(mobile)) % 5 for mobile, target in mapping(result).items()]
    assert steps == steps[:1] * 5


def test_among_equal_mappings_that_of_the_input_pose_wins():
    chains = ring(placed(80, 4, (24, 0, 0)))
    scrambled = {name: chains[name] for name in "30241"}
    result = align(assembly(scrambled), assembly(chains), mode="complex")
    assert mapping(result) == {name: name for name in chains}


def test_sixty_shuffled_chains_map_back():
    result = align(*shuffled_capsid(random_chain(60, seed=5)), mode="complex")
    assert mapping(result) == {f"c{k}": f"c{k}" for k in range(60)}


def test_protein_never_pairs_with_nucleic_acid():
    result = align(assembly(PARTS, "CD"), assembly(PARTS, "BD"), mode="complex")
    assert {"A": "A", "D": "D"}.items() <= mapping(result).items()
    rows, columns = result.pairs.T
    assert np.array_equal(result.mobile.is_nucleic[rows], result.target.is_nucleic[columns])


def test_a_lone_nucleic_acid_finds_its_place_in_a_complex():
    lone = assembly({"R": np.vstack([PARTS["D"], placed(300, 6, (0, 0, 200))])}, "R")
    result = align(assembly(PARTS, "D"), elsewhere(lone), mode="complex", effort="fast")
    assert mapping(result) == {"D": "R"}


def test_structures_with_no_kind_of_chain_in_common_are_refused():
    nucleic = assembly(PARTS, "ABCD")
    with pytest.raises(LovoAlignError, match="cannot be aligned"):
        align(
            replace(nucleic, sequence="X" + nucleic.sequence[1:]), assembly(PARTS), mode="complex"
        )


def test_an_overlong_chain_is_refused():
    with pytest.raises(LovoAlignError, match="a chain of 50,001 residues"):
        align(np.zeros((50_001, 3)), PARTS["A"], mode="complex")


@pytest.mark.parametrize(
    ("mobile", "target", "goal", "chains"),
    [
        ("4hhb.pdb.gz", "1hho.cif.gz", 0.978, 2),
        ("4bfq.pdb.gz", "3wip.pdb.gz", 0.937, 5),
        ("1EXB_r_l_b.model.pdb.gz", "1EXB_r_l_b.pdb.gz", 0.989, 8),
    ],
)
def test_real_complexes(data, mobile, target, goal, chains):
    cases = data / "files" / "cases"
    result = align(cases / mobile, cases / target, mode="complex")
    assert tm_by_shorter(result) >= goal
    assert len(result.chain_mapping) == chains


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(3, 12), st.booleans())
def test_the_assignment_is_as_good_as_scipy(seed, rows, columns, with_ties):
    rng = np.random.default_rng(seed)
    choices = np.array([rng.permutation(columns)[:3] for _ in range(rows)])
    scores = rng.uniform(-1, 4, choices.shape).round(0 if with_ties else 9)
    dense = np.zeros((rows, columns))
    np.put_along_axis(dense, choices, scores.clip(0), axis=1)
    taken = assignment.assign(choices, scores, columns)
    used = np.flatnonzero(taken != assignment.NONE)
    assert len(set(taken[used])) == len(used)
    best = dense[linear_sum_assignment(dense, maximize=True)].sum()
    assert dense[used, taken[used]].sum() == pytest.approx(best)


def test_usalign_lists_chains_in_mapped_order_with_empty_places():
    mobile = assembly({"far": placed(40, 8, (-200, 0, 0)), "B": PARTS["B"], "A": PARTS["A"]})
    target = assembly({"X": PARTS["A"], "Y": placed(40, 9, (0, 0, 90)), "Z": PARTS["B"]})
    row = align(mobile, target, mode="complex").report("usalign").splitlines()[1]
    assert row.split("\t")[:2] == ["structure:B:A:far:", "structure:Z:X::Y"]


def test_the_mapped_chains_of_mixed_complexes_choose_one_formula_for_d0():
    rng, shared = np.random.default_rng(0), {name: PARTS[name] for name in "AD"}
    noisy = {name: rng.normal(points, 1.0) for name, points in shared.items()}
    # Each complex is mostly nucleic acid, but the chains that they share are mostly protein.
    mobile = assembly(noisy | {"R": placed(100, 6, (0, 0, 300))}, "DR")
    target = assembly(shared | {"R": placed(150, 7, (900, 0, 0))}, "DR")
    result = align(mobile, target, mode="complex", length="shorter")
    assert mapping(result) == {"A": "A", "D": "D"}
    by_mobile, by_target = (tm_sum(result.distances, length) / length for length in (220, 270))
    scores = result.tm_score_mobile, result.tm_score_chosen, result.tm_score_target
    assert scores == pytest.approx((by_mobile, by_mobile, by_target))
    assert f"d0 {1.24 * 255 ** (1 / 3) - 1.8:.2f} Å" in result.report()
