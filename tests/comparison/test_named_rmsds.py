from dataclasses import replace

import numpy as np
import pytest
from comparison.samples import compared, kabsch, only, protease, rmsd, translated
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import LovoAlignError

BACKBONE = "N", "CA", "C", "O"


@pytest.fixture(scope="module")
def reference():
    return only(protease(), "A")[:30] + only(protease(), "B")[60:80]


@pytest.fixture(scope="module")
def model(reference):
    """Noisy, and numbered from 201 through both chains. Each residue's pLDDT is 49 + its place."""
    rng = np.random.default_rng(0)
    residues = decoys.moved(decoys.noisy(reference, rng, 0.3), rng)
    return [replace(r, label=f"{201 + k:4} ", bfactor=49 + k) for k, r in enumerate(residues)]


def atoms(residues, places, names=("CA",)):
    return np.array([residues[k].coords[residues[k].atoms.index(n)] for k in places for n in names])


@pytest.mark.parametrize(("atom", "names"), [(None, ["CA"]), ("backbone", BACKBONE)])
def test_parts_are_named_as_in_the_reference(atom, names, model, reference):
    result = compared(model, reference, rmsds={"loop": "B:63-66,70@A", "own": "B"}, atom=atom)
    loop, first, second = [32, 33, 34, 35, 39], range(30), range(30, 50)
    for name, measured, fitted in ("loop", loop, first), ("own", second, second):
        fit = kabsch(atoms(model, fitted, names), atoms(reference, fitted, names))
        expected = rmsd(fit(atoms(model, measured, names)), atoms(reference, measured, names))
        assert result.to_dict()[f"rmsd_{name}"] == pytest.approx(expected, abs=1e-3)
        assert result.to_dict()[f"plddt_{name}"] == pytest.approx(49 + np.mean(measured))


@pytest.mark.parametrize(("atom", "names"), [(None, ["CA"]), ("backbone", BACKBONE)])
def test_a_motif_pairs_in_the_order_typed_with_another_file(atom, names, model, reference, save):
    source = save(pdb_text(protease()), "source.pdb")
    in_file = f"m=B:240,A:205-207,B:233~{source}:A:90,B:10-13"
    result = compared(model, reference, rmsds=[in_file, "r=A:210-214~B:61-65"], atom=atom)
    mobile = atoms(model, [39, 4, 5, 6, 32], names)
    target = atoms(only(protease(), "AB"), [89, 108, 109, 110, 111], names)
    expected = rmsd(kabsch(mobile, target)(mobile), target)
    assert result.named_rmsds["m"] == pytest.approx(expected, abs=1e-3)
    assert result.named_plddts["m"] == pytest.approx(49 + np.mean([39, 4, 5, 6, 32]))
    mobile, target = atoms(model, range(9, 14), names), atoms(reference, range(30, 35), names)
    expected = rmsd(kabsch(mobile, target)(mobile), target)
    assert result.named_rmsds["r"] == pytest.approx(expected, abs=1e-3)


def test_of_equivalent_copies_the_named_one_is_mapped(model, reference):
    """The second copy is the model itself, so it is the better one by a little."""
    copy = [replace(r, chain={"A": "C", "B": "D"}[r.chain]) for r in translated(model, 200)]
    both, named = reference + copy, {"A": "A", "B": "B"}
    assert compared(model, both).chain_mapping == {"A": "C", "B": "D"}
    expected = compared(model, reference, rmsds="binder=B@A").named_rmsds
    assert compared(model, both, rmsds="binder=B@A").named_rmsds == pytest.approx(expected)
    assert compared(model, both, fit="A").chain_mapping == named
    assert compared(model, both, measure="B").chain_mapping == named
    # A and D do not touch, so they are no copy of the model.
    assert compared(model, both, rmsds="apart=D@A").chain_mapping == {"A": "C", "B": "D"}


def test_what_the_model_lacks_is_noted(model, reference):
    result = compared(model[:25], reference, rmsds=["gone=B@A", "part=A:21-30@A"])
    assert (result.named_rmsds["gone"], result.named_plddts["gone"]) == (None, None)
    assert result.notes[-2:] == (
        "text: has too few of the atoms to fit or measure for rmsd_gone",
        "text: has only 5 of the 10 residues that rmsd_part measures",
    )


@pytest.mark.parametrize(
    ("rmsds", "message"),
    [
        ("B@A", "write NAME=MEASURED@FITTED"),
        ("x=B@A@A", "write NAME=MEASURED@FITTED"),
        ("measured=B@A", "another name"),
        (["x=A", "X=B"], "another name"),
        ("x=A:9-3", "rmsd_x: the residue range 9-3 runs backwards"),
        ("x=Z@A", "no chain Z"),
        ("x=B@A:1-2", "under 3 atoms"),
        ("x=A:201-205~A:1-4", "has 5 residues, but rmsd_x pairs it with 4"),
        ("x=source.pdb:A:1-5", "name the model's residues before a file"),
        ("x=A~source.pdb@B", "must be of one file"),
        ("x=A~absent.pdb", "absent.pdb: no such file"),
    ],
)
def test_a_mistake_is_named(rmsds, message, model, reference):
    with pytest.raises(LovoAlignError, match=message):
        compared(model, reference, rmsds=rmsds)
