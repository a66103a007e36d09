"""A family's common residues as the models of one file."""

import gemmi
import numpy as np
import pytest

from lovoalign_dfo import LovoAlignError, align_multiple, fit_ensemble, read_structure


def models(path):
    """Each model's atoms, as positions by chain, residue number, residue name and atom name."""
    return [
        {
            (
                at.chain.name,
                str(at.residue.seqid),
                at.residue.name,
                at.atom.name,
            ): at.atom.pos.tolist()
            for at in model.all()
        }
        for model in gemmi.read_structure(str(path))
    ]


@pytest.mark.parametrize("name", ["common.pdb", "common.cif"])
def test_homologues_give_models_with_the_same_atoms(name, structures, tmp_path):
    family = align_multiple([structures / "1ldm_A.pdb", structures / "1bdm_A.pdb"])
    family.write(path := tmp_path / name, ensemble=True)
    first, second = models(path)
    assert list(first) == list(second)
    columns = family.columns[:, family.occupancy == 1]
    for atoms, member, motion, entries in zip(
        (first, second), family.structures, family.transforms, columns, strict=True
    ):
        alphas = np.array([xyz for label, xyz in atoms.items() if label[3] == "CA"])
        assert alphas == pytest.approx(motion.apply(member.coords[entries]), abs=1e-3)
    ldh, mdh = family.structures
    identical = {ldh.residue_ids[i] for i, j in columns.T if ldh.sequence[i] == mdh.sequence[j]}
    with_side_chain = {label[1] for label in first if label[3] not in ("N", "CA", "C", "O", "CB")}
    assert set() < with_side_chain <= identical
    fit = fit_ensemble(path)
    assert (len(fit.frames), len(fit.rmsf)) == (2, columns.shape[1])


def test_each_chain_of_a_file_is_a_model_without_the_others(structures, command):
    path = structures / "1hpv.pdb"
    outcome = command("multiple", path, f"{path}:B:5-90", "--ensemble", "common.pdb")
    assert "86 residues that all members share; the first has 99" in outcome.err
    assert [{label[0] for label in model} for model in models("common.pdb")] == [{"A"}] * 3
    assert command("fit", "common.pdb").status == 0


def test_members_with_nothing_in_common_are_refused(structures, tmp_path):
    whole = read_structure(structures / "1hpv.pdb")
    family = align_multiple([whole, whole.take(slice(45)), whole.take(slice(50, 99))])
    with pytest.raises(LovoAlignError, match="0 residues in common"):
        family.write(tmp_path / "common.pdb", ensemble=True)
    assert not list(tmp_path.iterdir())
