"""BiSyRMSD, lDDT-PLI and the pocket's RMSD, against their definitions and OpenStructure."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from comparison.samples import compared, kabsch, only, protease, residue, rmsd, translated
from support import decoys
from support.decoys import pdb_text
from support.sdf import sdf_text

from lovoalign_dfo import compare
from lovoalign_dfo.comparison import pocket_scores

EQUIVALENT = {
    "ARG": ["NH1 NH2"], "ASP": ["OD1 OD2"], "GLU": ["OE1 OE2"], "LEU": ["CD1 CD2"],
    "VAL": ["CG1 CG2"], "PHE": ["CD1 CD2", "CE1 CE2"], "TYR": ["CD1 CD2", "CE1 CE2"],
}  # fmt: skip
TURNS = [np.roll(order, k) for order in (range(6), range(5, -1, -1)) for k in range(6)]


def benzene(offset=(0, 0, 0), number=300):
    angles = np.arange(6) * np.pi / 3
    points = 1.39 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    atoms = {f"C{k}": p + protease()[-1].coords[2] + offset for k, p in enumerate(points)}
    return residue("A", number, "BNZ", atoms, is_ligand=True)


def distances(ligand, points):
    return np.linalg.norm(ligand[:, None] - points, axis=2)


def paired_residues(model, reference):
    """For each mapping of the dimer's chains, the model's and the reference's residues."""
    for chains in permutations("AB"):
        ours = [each for chain in chains for each in only(model, chain)]
        yield list(zip(ours, reference, strict=True))


def expected_rmsds(model, pose, reference, ligand):
    found = []
    for pairs in paired_residues(model, reference):
        near = [(a, b) for a, b in pairs if distances(ligand, b.coords).min() <= 4]
        rows = slice(1, 2) if len(near) >= 3 else slice(3)
        mobile, target = (np.vstack([pair[side].coords[rows] for pair in near]) for side in (0, 1))
        fit = kabsch(mobile, target)
        found += [(rmsd(fit(pose[turn]), ligand), rmsd(fit(mobile), target)) for turn in TURNS]
    return min(found)


def expected_lddt_pli(model, pose, reference, ligand):
    def counts(ours, theirs, turn):
        rows = [k for k, name in enumerate(theirs.atoms) if name != "OXT"]
        swaps = dict(
            pair.split()[::step] for pair in EQUIVALENT.get(ours.name, []) for step in (1, -1)
        )
        names = [theirs.atoms[k] for k in rows]
        named = list(map(ours.atoms.index, names))
        renamed = [ours.atoms.index(swaps.get(name, name)) for name in names]
        true = distances(ligand, theirs.coords[rows])
        found = [distances(pose[turn], ours.coords[order]) for order in (named, renamed)]
        is_contact = (true <= 6) | (found[0] <= 6)
        kept = max((abs(d - true)[is_contact, None] < [0.5, 1, 2, 4]).sum() for d in found)
        return kept / 4, is_contact.sum()

    scores = []
    for pairs in paired_residues(model, reference):
        near = [
            (a, b)
            for a, b in pairs
            if min(distances(pose, a.coords).min(), distances(ligand, b.coords).min()) < 7
        ]
        scores += [np.divide(*np.sum([counts(*p, turn) for p in near], axis=0)) for turn in TURNS]
    return max(scores)


def rounded(residues):
    return [replace(each, coords=each.coords.round(3)) for each in residues]


@pytest.mark.parametrize("seed", range(5))
def test_the_scores_equal_their_definitions(seed):
    rng, dimer = np.random.default_rng(seed), only(protease(), "AB")
    (ligand,) = rounded([benzene(rng.normal(size=3))])
    (pose,) = decoys.turned([ligand], [ligand], rng, 70, seed)
    *model, pose = rounded(
        decoys.moved([*decoys.flipped(decoys.noisy(dimer, rng), rng), pose], rng)
    )
    (found,) = compared([*model, pose], [*dimer, ligand]).ligands
    both = model, pose.coords, dimer, ligand.coords
    assert (found.bisyrmsd, found.pocket_rmsd) == pytest.approx(expected_rmsds(*both))
    assert found.lddt_pli == pytest.approx(expected_lddt_pli(*both))


def test_a_pocket_of_one_residue_is_fitted_on_its_backbone_and_none_has_no_scores():
    chain = only(protease(), "A")
    points = np.vstack([each.coords for each in chain])
    tip = points[points[:, 0].argmax()]
    ions = [residue("A", 300 + k, "K", {"K": tip + np.array([k, 0, 0])}, True) for k in (3, 8)]
    near = [each for each in chain if distances(ions[0].coords, each.coords).min() <= 4]
    assert len(near) == 1
    model = rounded(decoys.noisy(chain, np.random.default_rng(0), 0.5))
    fit = kabsch(model[chain.index(near[0])].coords[:3], near[0].coords[:3])
    first, second = compared([*model, *ions], [*chain, *ions]).ligands
    assert first.bisyrmsd == pytest.approx(rmsd(fit(ions[0].coords), ions[0].coords))
    assert (second.rmsd is None, second.bisyrmsd, second.lddt_pli) == (False, None, None)


def test_contacts_with_a_chain_that_is_elsewhere_in_the_reference_are_wrong():
    first, second, ligand = only(protease(), "A"), only(protease(), "B"), protease()[-1]
    counts = [
        sum((distances(ligand.coords, each.coords) <= 6).sum() for each in chain)
        for chain in (first, second)
    ]
    assert compared(protease(), [*first, ligand]).lddt_pli == 1
    result = compared(protease(), [*first, *translated(second, [60, 0, 0]), ligand])
    assert result.lddt_pli == pytest.approx(counts[0] / sum(counts))
    assert compared([*first, ligand], protease()).lddt_pli == pytest.approx(
        max(counts) / sum(counts), abs=0.03
    )


def test_atoms_that_the_model_s_ligand_lacks_lose_their_contacts():
    dimer, ligand = only(protease(), "AB"), protease()[-1]
    contacts = (distances(ligand.coords, np.vstack([r.coords for r in dimer])) <= 6).sum(axis=1)
    result = compared([*dimer, ligand.take(slice(30))], protease())
    assert result.bisyrmsd == pytest.approx(0, abs=1e-6)
    assert result.lddt_pli == pytest.approx(contacts[:30].sum() / contacts.sum())
    assert compared(protease(), [*dimer, ligand.take(slice(30))]).lddt_pli == 1


def test_a_homologous_chain_is_mapped_for_the_pocket_alone():
    first, second, ligand = only(protease(), "A"), only(protease(), "B"), protease()[-1]
    backbone = [each.take(slice(4)) for each in second]

    def mutated(names):
        return [replace(r, name=names[k % len(names)] or r.name) for k, r in enumerate(backbone)]

    reference = [*first, *mutated(["", "TRP", "HIS", "", "TYR", "CYS", "", "PHE"])[2:], ligand]
    homologue = mutated(["", "TRP", "TYR", "ASP", "PHE", "CYS", "ARG", "TYR"])
    result = compared([*first, *homologue, ligand], reference)
    assert (result.chain_mapping, result.missing_chains) == ({"A": "A"}, ("B",))
    assert result.lddt_pli == 1
    assert compared([*first, *mutated(["GLU", "LYS", "GLN"]), ligand], reference).lddt_pli < 0.8


def test_each_copy_in_a_ring_keeps_its_site_when_few_mappings_are_tried(monkeypatch):
    ring = decoys.ring([*only(protease(), "A")[:60], benzene()], 7, spacing=14)
    shifts = dict(zip("ABCDEFG", np.linspace(0, 0.6, 7), strict=True))
    model = [translated([r], [0, 0, shifts[r.chain]])[0] if r.is_ligand else r for r in ring]
    monkeypatch.setattr(pocket_scores, "_MAX_FITS", 0)
    ligands = compared(model, ring).ligands
    assert sorted(each.bisyrmsd for each in ligands) == pytest.approx([*shifts.values()], abs=3e-3)
    assert all(each.bisyrmsd_match == f"{each.model_chain}:300" for each in ligands)


def test_a_peptide_that_is_also_a_chain_is_no_part_of_its_own_pocket():
    chain, peptide = only(protease(), "A"), only(protease(), "B")[22:30]
    names = [f"{r.atoms[k]}" for r in peptide for k in range(len(r.atoms))]
    whole = replace(
        protease()[-1],
        atoms=tuple(names),
        elements=tuple(name[0] for name in names),
        coords=np.vstack([each.coords for each in peptide]),
    )
    options = {"model_ligands": sdf_text(*translated([whole], [0, 0, 0.7]))}
    options["reference_ligands"] = sdf_text(whole)
    alone, both = (compare(*[pdb_text(x)] * 2, **options) for x in (chain, [*chain, *peptide]))
    assert both.bisyrmsd == pytest.approx(0.7)
    assert both.lddt_pli == alone.lddt_pli < 1


def test_openstructure_s_values_for_homologous_complexes(data):
    folder = data / "samples" / "ligands"
    result = compare(folder / "1r8q.cif.gz", folder / "4c0a.cif.gz")
    scores = {each.chain: (each.bisyrmsd, each.lddt_pli) for each in result.ligands}
    assert scores["C"] == pytest.approx((0.801661, 0.898834), abs=1e-5)
    assert scores["G"] == pytest.approx((0.928637, 0.903974), abs=1e-5)
    assert scores["D"] == scores["H"] == (None, None)


@pytest.mark.parametrize(("chains", "expected"), [("", 0.042450), (":B", 0.293993)])
def test_openstructure_s_values_for_a_model_with_an_sdf_file(chains, expected, data):
    folder = data / "samples" / "ligands"
    result = compare(
        folder / "P84080_model_02_nolig.pdb.gz",
        f"{folder}/1r8q.cif.gz{chains}",
        model_ligands="{dir}/{name}_ligand_*.sdf",
    )
    assert (result.ligand, result.bisyrmsd) == ("G3D", pytest.approx(expected, abs=1e-5))
