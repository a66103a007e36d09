"""Which residues and atoms of a model stand for the reference's."""

from dataclasses import replace

import numpy as np
import pytest
from comparison.samples import LETTERS, compared, only, protease, trace, translated
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import LovoAlignError, compare, read_structure


def paired_numbers(result):
    return [(int(r.model_residue), int(r.residue)) for r in result.residues if r.model_residue]


def renamed(residues, **names):
    """`_7="ALA"` renames the residue at index 7."""
    return [replace(each, name=names.get(f"_{k}", each.name)) for k, each in enumerate(residues)]


@given(st.data())
@settings(max_examples=40)
def test_missing_loops_are_put_where_they_are_among_repeated_letters(data):
    sequence = LETTERS[:25] + data.draw(st.text("AG", min_size=14, max_size=14)) + LETTERS[25:50]
    whole = [
        replace(each, coords=np.array([[3.7 * k, k % 2, 0.3 * (k % 3)]]))
        for k, each in enumerate(trace(sequence))
    ]
    first, size = data.draw(st.integers(22, 36)), data.draw(st.integers(1, 8))
    gapped = whole[:first] + whole[first + size :]
    expected = [(int(each.label),) * 2 for each in gapped]
    assert paired_numbers(compared(gapped, whole)) == expected
    assert paired_numbers(compared(whole, gapped)) == expected


@pytest.mark.parametrize("kept", [0, 1, 2, 3])
def test_a_lone_residue_among_its_like_is_placed_by_its_distances(kept):
    whole = trace(LETTERS[:20] + "WAAAAW" + LETTERS[20:50])
    gapped = [*whole[:19], whole[21 + kept], *whole[27:]]
    expected = [(int(each.label),) * 2 for each in gapped]
    assert paired_numbers(compared(gapped, whole)) == expected
    assert paired_numbers(compared(whole, gapped)) == expected


def test_unlike_residues_on_opposite_sides_of_a_missing_loop_are_no_mutation():
    whole = renamed(trace(LETTERS), _30="VAL", _37="ILE")
    result = compared(whole[:31] + whole[38:], whole[:30] + whole[37:])
    assert (result.n_aligned, result.rmsd) == (len(whole) - 8, pytest.approx(0, abs=1e-6))


def test_tags_are_left_out_and_mutations_are_paired_even_at_the_ends():
    tagged = trace("MHHHHHHSSG" + LETTERS + "LEHHHHHH")
    result = compared(renamed(tagged, _10="GLY", _40="TRP"), tagged[10:-8])
    assert paired_numbers(result) == [(k, k) for k in range(11, 11 + len(LETTERS))]
    assert result.sequence_identity == pytest.approx(1 - 2 / len(LETTERS))
    assert (result.tm_score, result.lddt) == pytest.approx((1, 1))


def test_a_truncated_model_is_scored_by_the_reference_length():
    chain = only(protease(), "A")
    half = compared(chain[:50], chain)
    assert (half.tm_score, half.gdt_ts, half.coverage) == pytest.approx([50 / 99] * 3)
    assert half.lddt < 0.5
    assert (half.residues[60].lddt, half.residues[60].distance) == (0, None)
    domain = compared(chain, chain[20:70])
    assert (domain.tm_score, domain.gdt_ha, domain.lddt) == pytest.approx((1, 1, 1))


def test_pairing_by_number_ignores_the_letters():
    reference = trace(LETTERS)
    shifted = [replace(each, label=f"{int(each.label) + 2:4} ") for each in reference]
    result = compared(shifted, reference, pairs="number")
    assert paired_numbers(result) == [(k, k) for k in range(3, len(LETTERS) + 1)]
    assert result.rmsd > 3
    assert "--pairing sequence" in result.notes[0]


@pytest.mark.parametrize("other", [LETTERS[::-1], "acgu" * 19])
def test_another_molecule_is_referred_to_align(other):
    with pytest.raises(LovoAlignError, match=r"shares no chain .* use `align`"):
        compared(trace(other, seed=1), trace(LETTERS))


def test_unrelated_rnas_are_not_alike():
    rng = np.random.default_rng(0)
    for _ in range(40):
        first, second = (trace("".join(rng.choice(list("acgu"), 90))) for _ in range(2))
        with pytest.raises(LovoAlignError, match="shares no chain"):
            compared(first, second)


def test_a_protein_is_never_mapped_to_a_nucleic_acid():
    reference = trace("ACG" * 9) + trace("acg" * 9, "B", offset=(9, 0, 0))
    model = [replace(each, chain={"A": "B", "B": "A"}[each.chain]) for each in reference]
    assert compared(model, reference).chain_mapping == {"B": "A", "A": "B"}
    with pytest.raises(LovoAlignError, match="one is protein and the other nucleic acid"):
        compared(model, reference, chain_mapping="A:A")


def test_a_designed_sequence_is_paired_with_its_backbone():
    design = trace(LETTERS)
    assert compared(design, trace("G" * len(LETTERS))).tm_score == pytest.approx(1)
    assert compared(design, trace(LETTERS[::-1]), chain_mapping="A:A").tm_score == pytest.approx(1)


def with_atoms(residue, names, elements, coords):
    atoms, elements = (*residue.atoms, *names), (*residue.elements, *elements)
    return replace(
        residue, atoms=atoms, elements=elements, coords=np.vstack([residue.coords, coords])
    )


def test_hydrogens_and_equivalent_names_cost_nothing():
    rng, heavy = np.random.default_rng(0), only(protease(), "AB")

    def protonated():
        return [with_atoms(r, ["HA"], ["H"], r.coords[1] + rng.normal(size=3)) for r in heavy]

    result = compared(decoys.flipped(protonated(), rng), protonated())
    assert (result.lddt, result.dockq, result.fnonnat) == pytest.approx((1, 1, 0))


def test_a_modified_residue_corresponds_to_its_parent():
    plain = only(protease(), "A")
    modified = list(plain)
    assert (plain[35].name, plain[36].name) == ("MET", "SER")
    atoms = tuple("SE" if atom == "SD" else atom for atom in plain[35].atoms)
    modified[35] = replace(plain[35], name="MSE", atoms=atoms)
    modified[36] = replace(
        with_atoms(plain[36], ["P"], ["P"], plain[36].coords[-1] + 1), name="SEP"
    )
    for result in compared(plain, modified), compared(modified, plain):
        assert (result.sequence_identity, result.lddt) == (1, 1)
    lacking = [*modified[:36], modified[36].take(slice(-1)), *modified[37:]]
    assert compared(lacking, modified).residues[36].lddt < 0.9


def test_lddt_takes_the_first_location_and_dockq_the_likeliest():
    dimer = only(protease(), "AB")
    lines = []
    for line, other in zip(
        *(pdb_text(each).splitlines() for each in (dimer, translated(dimer, 4))), strict=True
    ):
        if line[21:22] == "B":
            lines.append(f"{line[:16]}A{line[17:54]}  0.40{line[60:]}")
            line = f"{other[:16]}B{other[17:54]}  0.60{other[60:]}"
        lines.append(line)
    result = compare("\n".join(lines), pdb_text(dimer), chain_mapping="A:A")
    assert (result.lddt, result.tm_score) == pytest.approx((1, 1))
    assert result.lrmsd == pytest.approx(4 * 3**0.5, abs=1e-3)


def test_arrays_have_no_all_atom_measures(structures):
    coords = read_structure(structures / "1hpv.pdb").coords
    result = compare(coords + 5, coords)
    assert (result.tm_score, result.lddt_ca) == pytest.approx((1, 1))
    assert (result.lddt, result.dockq, result.plddt) == (None, None, None)


@pytest.mark.parametrize(
    ("values", "header", "expected"),
    [
        ((60, 90), "", 75),
        ((0.6, 0.9), "", 75),
        ((60, 90), "EXPDTA    X-RAY DIFFRACTION\n", None),
        ((60, 130), "", None),
        ((5, 40), "", None),
        ((0, 0), "", None),
        ((1, 1), "", None),
    ],
)
def test_plddt_is_given_only_where_the_column_holds_it(values, header, expected):
    model = [replace(each, bfactor=values[k % 2]) for k, each in enumerate(trace(LETTERS))]
    assert compare(header + pdb_text(model), pdb_text(model)).plddt == pytest.approx(expected)


def test_a_crystal_s_b_factors_are_no_plddt_without_its_header(structures):
    lines = (structures / "1hpv.pdb").read_text().splitlines(keepends=True)
    text = "".join(line for line in lines if line.startswith("ATOM"))
    assert compare(text, text).plddt is None
