import shutil
import sys

import numpy as np
import pytest

from lovoalign_dfo import LovoAlignError, fit_ensemble

mda = pytest.importorskip("MDAnalysis")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def folder(structures, tmp_path_factory):
    """The NMR models as MDAnalysis writes them."""
    folder = tmp_path_factory.mktemp("trajectory")
    universe = mda.Universe(structures / "2sdf.pdb.gz")
    for name in ("top.pdb", "top.gro"):
        universe.atoms.write(folder / name)
    for name in ("run.dcd", "run.xtc"):
        universe.atoms.write(folder / name, frames="all")
    return folder


@pytest.mark.parametrize(("topology", "run"), [("top.pdb", "run.dcd"), ("top.gro", "run.xtc")])
def test_a_trajectory_gives_what_its_models_give(topology, run, folder, structures):
    expected = fit_ensemble(f"{structures}/2sdf.pdb.gz::5-60", atom="backbone")
    fit = fit_ensemble(f"{folder / topology}::5-60", folder / run, atom="backbone")
    assert fit.reference.sequence == expected.reference.sequence
    np.testing.assert_allclose(fit.rmsd_core, expected.rmsd_core, atol=3e-3)


def test_an_atom_group(folder, structures):
    group = mda.Universe(folder / "top.pdb", folder / "run.dcd").select_atoms("resid 5:60")
    expected = fit_ensemble(f"{structures}/2sdf.pdb.gz::5-60")
    np.testing.assert_allclose(fit_ensemble(group).rmsd_core, expected.rmsd_core, atol=1e-3)


@pytest.mark.parametrize("name", ["out.dcd", "out.xtc", "out.trr", "out.pdb"])
def test_fitted_frames_read_back_at_the_reported_rmsd(name, folder, tmp_path):
    fit = fit_ensemble(folder / "top.pdb", folder / "run.dcd", output=tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    universe = mda.Universe(folder / "top.pdb", tmp_path / name)
    alphas = universe.select_atoms("name CA")
    squared = [np.square(alphas.positions - fit.reference.coords) for _ in universe.trajectory]
    np.testing.assert_allclose(np.sqrt(3 * np.mean(squared, axis=(1, 2))), fit.rmsd_all, atol=6e-3)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_refusals(folder, structures, tmp_path, monkeypatch):
    top, output = folder / "top.pdb", tmp_path / "out.dcd"
    (tmp_path / "cut.xtc").write_bytes((folder / "run.xtc").read_bytes()[:-500])
    (tmp_path / "cut.dcd").write_bytes((folder / "run.dcd").read_bytes()[:-500])
    (tmp_path / "text.dcd").write_text("not a trajectory")
    for topology, run, message in [
        (structures / "1hpv.pdb", folder / "run.dcd", r"run\.dcd: has \d+ atoms, but .* 1631"),
        (top, tmp_path / "cut.xtc", r"cut\.xtc: frame 10"),
        (top, tmp_path / "cut.dcd", r"cut\.dcd: .*truncated.* frame 10"),
        (folder / "run.dcd", None, "topology first"),
        (top, tmp_path / "text.dcd", r"text\.dcd: MDAnalysis cannot"),
        (top, tmp_path / "absent.dcd", "no such file"),
    ]:
        with pytest.raises(LovoAlignError, match=message):
            fit_ensemble(topology, run, output=output)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.dcd", "cut.xtc", "text.dcd"]
    monkeypatch.setitem(sys.modules, "MDAnalysis", None)
    with pytest.raises(LovoAlignError, match="pip install MDAnalysis"):
        fit_ensemble(top, folder / "run.dcd")


def test_a_molecule_split_by_the_box_is_pointed_out(folder):
    universe = mda.Universe(folder / "top.pdb", folder / "run.dcd", in_memory=True)
    universe.trajectory.coordinate_array[2, 600:] += (60, 0, 0)
    with pytest.warns(UserWarning, match="frame 3 .* periodic box"):
        fit_ensemble(universe)


@pytest.mark.parametrize(
    ("topology", "run"), [("hivp.pdb", "hivp.dcd"), ("1am7_protein.pdb", "1am7_corrected.xtc")]
)
def test_real_trajectories_against_mdanalysis(topology, run, data, tmp_path):
    from MDAnalysis.analysis.rms import RMSD

    paths = [shutil.copy(data / "files" / "cases" / name, tmp_path) for name in (topology, run)]
    expected = RMSD(mda.Universe(*paths), select="name CA").run().results.rmsd[:, 2]
    np.testing.assert_allclose(fit_ensemble(*paths, fraction=1).rmsd_all, expected, atol=1e-4)


def test_a_topology_without_positions(tmp_path):
    atoms = "".join(
        f"{k + 1:8d} {segment} {k % 4 + 1:<4d} HSD  CA   CT1    0.070000       12.0110         0\n"
        for k, segment in enumerate(["PROA"] * 4 + ["PROB"] * 4)
    )
    top = tmp_path / "top.psf"
    top.write_text(f"PSF\n\n       1 !NTITLE\n REMARKS\n\n       8 !NATOM\n{atoms}\n")
    xyz = np.random.default_rng(0).normal(0, 9, (3, 8, 3))
    mda.Universe(top, xyz).atoms.write(tmp_path / "run.dcd", frames="all")
    fit = fit_ensemble(f"{top}:PROB", tmp_path / "run.dcd")
    assert (fit.reference.sequence, fit.reference.other_chains) == ("HHHH", ("PROA",))
    np.testing.assert_allclose(fit.reference.coords, xyz[0, 4:], atol=1e-5)
