"""Values that TMscore, OpenStructure 2.3, DockQ 2.1 and spyrmsd 0.9 gave once."""

import numpy as np
import pytest
from comparison.samples import compared, kabsch, only, protease, rmsd
from support import decoys

from lovoalign_dfo import compare

# By the seed of a decoy of 1HPV. lDDT is that of all atoms, of the C-alphas and of residue A:50.
# OpenStructure was given no OXT, which its later versions leave out.
TMSCORE = {
    0: (0.8466, 0.7235, 0.5139, 1.447),
    2: (0.8376, 0.7487, 0.5328, 3.410),
    3: (0.9159, 0.9192, 0.7803, 0.638),
}
LDDT = {0: (0.5971, 0.6057, 0.6983), 2: (0.6755, 0.6769, 0.6210), 3: (0.7747, 0.8030, 0.7998)}
DOCKQ = {
    0: (0.6953, 0.5985, 0.1546, 1.4399, 1.5687),
    2: (0.4085, 0.4307, 0.3371, 3.8548, 6.0559),
    3: (0.8501, 0.7153, 0.0926, 0.6524, 0.6580),
}
SPYRMSD = {0: 5.2919, 2: 5.3055, 3: 0.8479}


@pytest.mark.parametrize(("seed", "capri"), [(0, "medium"), (2, "acceptable"), (3, "high")])
def test_decoys_of_the_protease(seed, capri):
    result = compared(decoys.decoy(protease(), seed), protease())
    *searched, least_squares = TMSCORE[seed]
    gains = np.subtract([result.tm_score, result.gdt_ts, result.gdt_ha], searched)
    assert (gains > [-0.002, -0.005, -0.005]).all()
    assert (gains < [0.002, 0.03, 0.03]).all()
    assert result.rmsd == pytest.approx(least_squares, abs=1e-3)
    lddts = result.lddt, result.lddt_ca, result.residues[49].lddt
    assert lddts == pytest.approx(LDDT[seed], abs=2e-4)
    parts = result.dockq, result.fnat, result.fnonnat, result.irmsd, result.lrmsd
    assert parts == pytest.approx(DOCKQ[seed], abs=2e-4)
    assert result.capri == capri
    assert result.ligand_rmsd == pytest.approx(SPYRMSD[seed], abs=1e-3)


def test_the_examples_of_dockq(data):
    cases = data / "files" / "cases"
    docked = compare(cases / "docked.model.pdb.gz", cases / "docked.native.pdb.gz")
    parts = docked.dockq, docked.fnat, docked.fnonnat, docked.irmsd, docked.lrmsd, docked.rmsd
    assert parts == pytest.approx((0.700, 0.533, 0.238, 1.232, 1.516, 1.158), abs=1e-3)
    pair = cases / "1A2K.model.pdb.gz", cases / "1A2K.pdb.gz"
    swapped = compare(*pair)
    assert swapped.chain_mapping == {"B": "A", "A": "B", "C": "C"}
    values = [swapped.dockq, *(each.dockq for each in swapped.interfaces)]
    assert values == pytest.approx([0.653, 0.994, 0.511, 0.453], abs=1e-3)
    # DockQ was given copies of the files in which A and B were one chain.
    assert compare(*pair, interfaces="A,B:C").dockq == pytest.approx(0.4763, abs=1e-3)
    channel = compare(cases / "1EXB_r_l_b.model.pdb.gz", cases / "1EXB_r_l_b.pdb.gz")
    assert (channel.dockq, len(channel.interfaces)) == (pytest.approx(0.852, abs=1e-3), 16)


def test_the_transform_gives_the_tm_score_and_the_distances():
    result = compared(decoys.hinged(protease(), np.random.default_rng(1)), protease())
    assert result.chain_mapping == {"A": "A", "B": "B"}
    moved = result.transform.apply(result.model.coords)
    distances = np.linalg.norm(moved - result.reference.coords, axis=1)
    d0 = 1.24 * (198 - 15) ** (1 / 3) - 1.8
    assert result.tm_score == pytest.approx(np.mean(1 / (1 + (distances / d0) ** 2)), abs=1e-5)
    assert [each.distance for each in result.residues] == pytest.approx(distances)


@pytest.mark.parametrize(
    ("options", "fitted", "measured", "names"),
    [
        ({"fit": "A"}, slice(99), slice(99, 198), ["CA"]),
        ({"measure": "A"}, slice(99, 198), slice(99), ["CA"]),
        ({"fit": "B:1-40", "measure": "B:45-55"}, slice(99, 139), slice(143, 154), ["CA"]),
        ({"fit": "A", "atom": "backbone"}, slice(99), slice(99, 198), ["N", "CA", "C", "O"]),
    ],
)
def test_rmsd_of_one_part_after_a_fit_on_another(options, fitted, measured, names):
    rng, reference = np.random.default_rng(0), only(protease(), "AB")
    model = decoys.moved(decoys.shifted(decoys.noisy(reference, rng), rng), rng)

    def points(residues):
        return np.array([r.coords[r.atoms.index(name)] for r in residues for name in names])

    fit = kabsch(points(model[fitted]), points(reference[fitted]))
    moved, target = points(model[measured]), points(reference[measured])
    result = compared(decoys.renumbered(model, rng), reference, chain_mapping="A:A", **options)
    assert result.rmsd_measured == pytest.approx(rmsd(fit(moved), target), abs=1e-3)
    assert result.transform.apply(moved) == pytest.approx(fit(moved), abs=1e-2)
