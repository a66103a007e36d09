import io
from itertools import combinations

import numpy as np
import pytest
from Bio.PDB import PDBParser
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from structure.handmade import models, peptide

from lovoalign_dfo import LovoAlignError, fit_ensemble, read_structure
from scripts.benchmarks.ensemble import fitted_squares, hinged_frames


@pytest.fixture(scope="module")
def nmr(structures):
    path = structures / "2sdf.pdb.gz"
    return path, np.array([read_structure(path, model=k + 1).coords for k in range(10)])


def test_fraction_one_is_least_squares(nmr):
    path, frames = nmr
    centred = frames - frames.mean(axis=1, keepdims=True)
    expected = [Rotation.align_vectors(centred[0], frame)[1] / 67**0.5 for frame in centred]
    fit = fit_ensemble(path, fraction=1)
    np.testing.assert_allclose(fit.rmsd_all, expected, atol=1e-4)
    np.testing.assert_allclose(fit.rmsd_core, expected, atol=1e-4)
    assert not fit.rmsd_rest.any()


@given(seed=st.integers(0, 10_000), size=st.integers(6, 9))
def test_the_core_is_close_to_the_best_of_all_subsets(seed, size):
    random = np.random.default_rng(seed)
    reference = random.normal(0, 6, (9, 3))
    frame = reference + random.normal(0, 1, (9, 3)) * random.exponential(1, (9, 1))
    subsets = map(list, combinations(range(9), size))
    best = min(fitted_squares(frame, reference, core)[core].mean() for core in subsets) ** 0.5
    found = fit_ensemble([frame], reference=reference, fraction=size / 9).rmsd_core[0]
    assert best - 1e-6 <= found <= 1.1 * best


@pytest.mark.parametrize("shape", ["two arms", "scattered"])
def test_a_known_rigid_core_is_found(shape, structures):
    reference = read_structure(structures / "1ldm_A.pdb").coords + 9000
    core = np.random.default_rng(0).random(len(reference)) < 0.6
    if shape == "two arms":
        core[:], core[40:100], core[-90:] = True, False, False
    frames = hinged_frames(reference, core, 20)
    fit = fit_ensemble(frames, fraction=core.mean(), reference=reference)
    np.testing.assert_array_equal(fit.core_frequency, core)
    assert fit.rmsd_core.max() < 0.1
    assert fit.rmsf[core].max() < 0.15 < 3 < fit.rmsf[~core].min()


def test_every_number_follows_from_the_transforms(nmr):
    path, frames = nmr
    fit = fit_ensemble(path, reference=4, scan=True)
    fitted = np.array([t.apply(frame) for t, frame in zip(fit.transforms, frames, strict=True)])
    squared = np.square(fitted - frames[3]).sum(axis=2)
    ordered = np.sort(squared, axis=1)
    assert (fit.n_core, fit.reference.model, fit.frames.tolist()) == (47, 4, list(range(1, 11)))
    np.testing.assert_allclose(fit.rmsd_core, np.sqrt(ordered[:, :47].mean(axis=1)), atol=1e-9)
    np.testing.assert_allclose(fit.rmsd_rest, np.sqrt(ordered[:, 47:].mean(axis=1)), atol=1e-9)
    np.testing.assert_allclose(fit.rmsd_all, np.sqrt(squared.mean(axis=1)), atol=1e-9)
    np.testing.assert_allclose(fit.rmsf, np.sqrt(fitted.var(axis=0).sum(axis=1)))
    in_core = np.delete(squared <= ordered[:, 46:47], 3, axis=0)
    np.testing.assert_allclose(fit.core_frequency, in_core.mean(axis=0))
    means = [0.7, fit.rmsd_core.mean(), fit.rmsd_rest.mean(), fit.rmsd_all.mean()]
    np.testing.assert_allclose(fit.scan[13], means)
    assert (np.diff(fit.scan[:, 1]) >= 0).all()


@pytest.mark.parametrize("count", [1, 2, 3, 12])
def test_tiny_straight_and_collapsed_frames(count):
    line = np.outer(np.arange(count), [3.8, 0, 0])
    fit = fit_ensemble([line, line[:, ::-1] + 5, np.zeros_like(line)], fraction=0.5)
    assert fit.rmsd_core[:2].max() < 1e-3
    for transform in fit.transforms:
        assert np.linalg.det(transform.rotation) == pytest.approx(1)


def test_a_reference_may_have_further_residues(nmr):
    path, frames = nmr
    fit = fit_ensemble(f"{path}:A:10-60", reference=read_structure(path, model=2))
    np.testing.assert_array_equal(fit.reference.coords, frames[1, 9:60])
    assert fit.rmsd_all[1] < 1e-3 < fit.rmsd_all[0]


def test_written_frames_hold_every_atom_at_the_reported_pose(tmp_path):
    def model(lane):
        return peptide("ALA GLY SER LYS TRP", lane=lane) + peptide("VAL", lane=lane + 1, chain="B")

    path, output = tmp_path / "in.pdb", tmp_path / "out.pdb"
    path.write_text(models(model(0), model(2)))
    fit_ensemble(f"{path}:A", output=output)
    first, second = PDBParser().get_structure("", io.StringIO(output.read_text()))
    gaps = [one - other for one, other in zip(first.get_atoms(), second.get_atoms(), strict=True)]
    assert len(gaps) == 18
    assert max(gaps) < 0.005


@pytest.mark.parametrize(
    ("ensemble", "options", "message"),
    [
        (np.ones((2, 5, 3)), {"fraction": 70}, "above 0 and at most 1"),
        (np.ones((2, 5, 3)), {"fraction": float("nan")}, "above 0 and at most 1"),
        (np.ones((2, 5, 3)), {"reference": 0}, "no frame 0"),
        (np.ones((2, 5, 3)), {"reference": np.ones((4, 3))}, "the reference lacks A:5"),
        (np.ones((2, 5, 3)), {"chain": "A"}, "only in a file"),
        (np.ones((2, 5, 3)), {"output": "x.txt"}, r"\.pdb or \.cif.*\.dcd"),
        (iter(np.ones((2, 5, 3))), {"reference": 2}, "read once"),
        (np.ones((5, 3)), {}, r"\(F, N, 3\)"),
        ([], {}, "no frames"),
        ([np.ones((5, 3)), np.ones((4, 3))], {}, "frame 2 .* residues of the first"),
        ([np.ones((5, 3)), np.full((5, 3), np.nan)], {}, "frame 2: .*NaN"),
    ],
)
def test_bad_input(ensemble, options, message):
    with pytest.raises(LovoAlignError, match=message):
        fit_ensemble(ensemble, **options)
