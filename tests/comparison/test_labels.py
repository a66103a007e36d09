"""The same molecules get the same scores, however their files are labelled."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from comparison.samples import LETTERS, compared, kabsch, only, protease, rmsd, trace, translated
from database.samples import rows
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decoys, relabelling
from support.decoys import pdb_text

from lovoalign_dfo import LovoAlignError, Structure, align, compare
from scripts.datasets.sets import load_pairs, structure_of

SEEDS = st.integers(0, 10_000)
OTHER = "GSHMDEVWVVGMGIVMSLIVLAIVFGNVLVITAIAKFERLQTVTNYFITSLACADLVMGL"


def scores(result):
    return result.coverage, result.tm_score, result.lddt, result.rmsd, result.ligand_rmsd


def under_one_id(*chains, name="A"):
    residues = [each for chain in chains for each in chain]
    return [replace(each, chain=name, label=f"{k:4} ") for k, each in enumerate(residues, 1)]


def paired_labels(result):
    return [(int(r.model_residue), int(r.residue)) for r in result.residues if r.model_residue]


def check_relabelling(original, seed, has_placeholders):
    rng = np.random.default_rng(seed)
    source = decoys.flipped(original, rng)
    source = relabelling.with_placeholders(source, rng) if has_placeholders else source
    relabelled = relabelling.relabelled(source, rng)
    for result in compared(relabelled, original), compared(original, relabelled):
        assert scores(result) == pytest.approx((1, 1, 1, 0, 0), abs=2e-3)

    noisy = decoys.noisy(source, rng, 0.3)
    expected = compared(noisy, original)
    result = compared(relabelling.relabelled(noisy, rng), original)
    assert (*scores(result), result.dockq) == pytest.approx(
        (*scores(expected), expected.dockq), abs=1e-6
    )


@given(SEEDS, st.booleans())
@settings(max_examples=15)
def test_relabelling_a_complex_changes_no_score(seed, has_placeholders):
    check_relabelling(protease(), seed, has_placeholders)


@cache
def read(path):
    return decoys.read(path)


@pytest.mark.parametrize("name", ["files/cases/4hhb.pdb.gz", "samples/sites/1g2f.pdb.gz"])
@given(SEEDS, st.booleans())
@settings(max_examples=4)
def test_relabelling_a_real_complex_changes_no_score(data, name, seed, has_placeholders):
    check_relabelling(read(data / name), seed, has_placeholders)


def test_merged_chains_are_reported_in_the_user_s_labels():
    dimer = only(protease(), "AB")
    result = compared(under_one_id(dimer, name="M"), dimer)
    assert result.chain_mapping == {"M": "A+B"}
    ((chains, model_chains, dockq, *_),) = result.interfaces
    assert (chains, model_chains, dockq) == ((("A",), ("B",)), (("M",), ("M",)), pytest.approx(1))
    result = compared(dimer, under_one_id(dimer, name="M"))
    assert (result.chain_mapping, result.interfaces) == ({"A": "M", "B": "M"}, ())


def test_the_interface_between_two_ids_of_one_molecule_is_scored():
    whole = only(protease(), "A")
    halves = whole[:50] + [replace(each, chain="B") for each in whole[50:]]
    result = compared(whole, halves)
    assert (result.dockq, result.fnat, result.fnonnat) == pytest.approx((1, 1, 0), abs=1e-4)


@pytest.mark.parametrize(
    "mapping", ["M:A+B", "M:A,M:B", "M:A,B", {"M": ["A", "B"]}, {"M": "A+B"}], ids=str
)
def test_a_mapping_can_name_several_chains_on_one(mapping):
    dimer = only(protease(), "AB")
    assert compared(under_one_id(dimer, name="M"), dimer, chain_mapping=mapping).coverage == 1
    assert compared(under_one_id(dimer, name="M"), dimer, chain_mapping="M:B").coverage == 0.5
    assert compared(dimer, under_one_id(dimer, name="M"), chain_mapping="A+B:M").coverage == 1


def test_chains_that_a_linker_joins_pair_with_the_separate_ones():
    fused = trace(LETTERS + "GGGGS" * 3 + OTHER)
    apart = fused[: len(LETTERS)] + [replace(each, chain="B") for each in fused[-len(OTHER) :]]
    assert scores(compared(fused, apart))[:4] == pytest.approx((1, 1, 1, 0), abs=1e-6)
    assert compared(apart, fused).n_aligned == len(apart)


def test_residues_that_a_fusion_partner_replaces_stay_unpaired():
    fusion = trace(LETTERS[:36] + OTHER + LETTERS[50:])
    loop = trace(LETTERS[36:44], seed=3)
    loop = translated(loop, fusion[35].coords[0] - loop[0].coords[0] + (3.8, 0, 0))
    natural = under_one_id(fusion[:36], loop, fusion[36 + len(OTHER) :])
    for result in compared(natural, fusion), compared(fusion, natural):
        assert (result.n_aligned, result.rmsd) == (len(natural) - 8, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("first", [0, 10, 20])
def test_the_position_of_a_peptide_decides_among_its_repeats(first):
    # A straight chain, whose repeats have one shape.
    peptide = [
        replace(each, coords=np.array([[3.8 * k - 40, 9.0, 0.0]]))
        for k, each in enumerate(trace("ETFSDLWKLL" * 3, "B"))
    ]
    result = compared(trace(LETTERS) + peptide, trace(LETTERS) + peptide[first : first + 10])
    assert (result.coverage, result.rmsd) == (1, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("sequence", ["GRCTKSIPPICFPD", "VKLFPVKLFP", "G" * 12])
def test_a_ring_may_begin_at_any_residue(sequence):
    rng, size = np.random.default_rng(0), len(sequence)
    angles = 2 * np.pi * np.arange(size) / size
    points = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(size)]) * 3.3 * size / 6.28
    points[:, 2] = rng.uniform(-0.9, 0.9, size)
    ring = [replace(r, coords=p[None]) for r, p in zip(trace(sequence), points, strict=True)]
    turned = under_one_id(ring[6:], ring[:6])
    result = compared(turned, ring)
    assert (result.n_aligned, result.rmsd) == (size, pytest.approx(0, abs=1e-6))
    if len(set(sequence)) > 1:
        paired = align(pdb_text(turned), pdb_text(ring), pairs="sequence")
        assert (paired.n_aligned, paired.rmsd) == (size, pytest.approx(0, abs=1e-2))


@pytest.mark.parametrize("first", [31, 33, 35])
def test_a_deletion_among_equal_letters_is_put_where_the_chain_closes(first):
    whole = trace(LETTERS[:30] + "E" * 8 + LETTERS[30:])
    closing = whole[first - 1].coords[0] - whole[first + 2].coords[0] + (0, 0, 3.8)
    mutant = whole[:first] + translated(whole[first + 2 :], closing)
    assert all(model == native for model, native in paired_labels(compared(mutant, whole)))


@pytest.mark.parametrize("placeholder", ["G", "A", "X"])
def test_a_binder_with_no_sequence_is_measured_where_it_lies(placeholder):
    target, offset = trace(LETTERS), (14, 0, 0)
    masked = placeholder * 26 + OTHER[26:29] + placeholder * (len(OTHER) - 29)
    backbone = target + trace(masked, "B", seed=1, offset=offset)
    predicted = target + translated(trace(OTHER, "B", seed=1, offset=offset), (0, 15, 0))
    result = compared(predicted, backbone, fit="A")
    mobile, fixed = (np.vstack([r.coords for r in each]) for each in (predicted, backbone))
    assert (result.coverage, result.rmsd_measured) == (1, pytest.approx(15, abs=1e-2))
    assert result.rmsd == pytest.approx(rmsd(kabsch(mobile, fixed)(mobile), fixed), abs=1e-2)
    assert result.sequence_identity == pytest.approx((len(LETTERS) + 3) / len(backbone))
    assert "one has no sequence" in result.notes[0]


def test_two_sequences_on_one_backbone_pair_in_order_with_a_notice():
    result = compared(trace(LETTERS[::-1]), trace(LETTERS))
    assert (result.coverage, result.rmsd) == (1, pytest.approx(0, abs=1e-6))
    assert "paired in order" in result.notes[0]


def test_a_short_stretch_in_common_makes_no_chain_correspond():
    tag = "HHHHHHSSGLVPRGS"
    model, reference = trace(tag + OTHER, seed=1), trace(LETTERS + tag)
    with pytest.raises(LovoAlignError, match="shares no chain"):
        compared(model, reference)


def test_pairing_by_index_takes_the_file_s_order():
    model, reference = trace(OTHER, seed=1), trace(LETTERS)
    with pytest.raises(LovoAlignError, match="--pairing index"):
        compared(model, reference)
    result = compared(model, reference, pairs="index")
    assert paired_labels(result) == [(k, k) for k in range(1, len(OTHER) + 1)]
    assert f"the first {len(OTHER)} pair" in result.notes[0]
    with pytest.raises(LovoAlignError, match="one is protein and the other nucleic acid"):
        compared(trace("acgu" * 19), reference, pairs="index")


def test_pairing_by_index_takes_a_selection_in_the_order_typed(save):
    path = save(pdb_text(trace(LETTERS)))
    result = compare(f"{path}:A:30,10,20", f"{path}:A:1-3", pairs="index")
    assert paired_labels(result) == [(30, 1), (10, 2), (20, 3)]


def test_a_dropped_chain_shows_in_the_row(command):
    Path("native.pdb").write_text(pdb_text(protease()))
    Path("half.pdb").write_text(pdb_text(only(protease(), "A")))
    printed = command("compare", "half.pdb", "native.pdb", "native.pdb", "-o", "table.tsv").out
    assert "missing_chains" in printed
    table = rows(Path("table.tsv").read_text())
    assert {row["model"]: row["missing_chains"] for row in table} == {"native": "", "half": "B"}


def test_a_fit_on_other_chains_than_the_measured_loop_s_is_pointed_out():
    (note,) = compared(protease(), protease(), measure="A:45-55").notes
    assert "in chains A, B" in note
    assert compared(protease(), protease(), fit=note.split()[-1], measure="A:45-55").notes == ()
    assert compared(protease(), protease(), measure="A").notes == ()


def test_lddt_leaves_out_oxt_and_exchanges_the_phosphate_oxygens():
    def with_atoms(residues, names):
        rng = np.random.default_rng(0)
        return [
            replace(
                each,
                atoms=(*each.atoms, *names),
                elements=(*each.elements, *"O" * len(names)),
                coords=np.vstack([each.coords, each.coords + rng.normal(size=(len(names), 3))]),
            )
            for each in residues
        ]

    strand = trace("acgu" * 5)
    assert (
        compared(with_atoms(strand, ["OP2", "OP1"]), with_atoms(strand, ["OP1", "OP2"])).lddt == 1
    )
    peptide = trace(LETTERS[:9])
    assert compared(peptide, peptide[:-1] + with_atoms(peptide[-1:], ["OXT"])).lddt == 1


def test_a_chain_past_the_limit_is_refused():
    size = 50_001
    labels = ("A",) * size, tuple(map(str, range(size)))
    long = Structure(np.zeros((size, 3)), "M" * size, *labels, np.zeros(size, bool))
    for pair in (long, pdb_text(trace(LETTERS))), (pdb_text(trace(LETTERS)), long):
        with pytest.raises(LovoAlignError, match="50,001 residues in a chain, over the limit"):
            compare(*pair)


def test_no_unrelated_pair_gets_a_score_without_a_notice(data):
    unrelated = [pair for pair in load_pairs("scope") if pair.group == "unrelated"]
    assert len(unrelated) == 300
    for pair in unrelated:
        with pytest.raises(LovoAlignError, match="shares no chain"):
            compare(*(structure_of(each) for each in (pair.mobile, pair.target)))
