import gzip
import re

import gemmi
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from structure.handmade import atom_site, cif, models, peptide, position, record

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.io.reading import read_selection
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure, selected_model
from lovoalign_dfo.structure.selecting import ReadOptions

HELIX = np.array([position(index) for index in range(4)])
UNMOVED = np.eye(3, 4)
HALF_TURN = np.array([[-1.0, 0, 0, 40], [0, -1, 0, 0], [0, 0, 1, 0]])
QUARTER_TURN = np.array([[1.0, 0, 0, 0], [0, 0, -1, 50], [0, 1, 0, 0]])
ZINC = record("ZN", 90, (5, 5, 5), "ZN  ", kind="HETATM", element="ZN", chain="B")


def moved(matrix, xyz):
    return xyz @ matrix[:, :3].T + matrix[:, 3]


def shift(x):
    return np.column_stack([np.eye(3), (x, 0, 0)])


def remark_350(number, chains, *matrices):
    lines = [f"BIOMOLECULE: {number}", f"APPLY THE FOLLOWING TO CHAINS: {chains}"]
    for serial, matrix in enumerate(matrices, 1):
        for axis, (x, y, z, t) in enumerate(matrix, 1):
            lines.append(f"  BIOMT{axis}{serial:4d}{x:10.6f}{y:10.6f}{z:10.6f}{t:15.5f}")
    return "".join(f"REMARK 350 {line}\n" for line in lines)


def cif_with(expression, matrices, subchains="A", **columns):
    items = [f"{name}[{i}]{j}" for i in "123" for name, j in ROW_ITEMS]
    header = "loop_\n" + "".join(f"_pdbx_struct_oper_list.{item}\n" for item in ["id", *items])
    header += "".join(f"{k} {' '.join(map(str, m.flat))}\n" for k, m in enumerate(matrices, 1))
    given = {"assembly_id": 1, "oper_expression": f"'{expression}'", "asym_id_list": subchains}
    header += "".join(f"_pdbx_struct_assembly_gen.{item} {given[item]}\n" for item in given)
    return cif(atom_site(**columns), header)


ROW_ITEMS = ("matrix", "[1]"), ("matrix", "[2]"), ("matrix", "[3]"), ("vector", "")


def notices(path, **options):
    found = []
    read_selection(path, ReadOptions(as_complex=True, **options), notify=found.append)
    return [notice.text for notice in found]


def test_remark_350_builds_copies_whose_ids_survive_writing(save):
    path = save(remark_350(1, "A, B", UNMOVED, HALF_TURN) + peptide() + "TER\n" + ZINC)
    dimer = read_structure(path, "all", assembly="1")
    assert dimer.chains == ("A", "B")
    np.testing.assert_allclose(dimer.coords, np.vstack([HELIX, moved(HALF_TURN, HELIX)]))
    assert list(selected_model(dimer).atoms.name).count("ZN") == 2
    for format in "pdb", "cif":
        copy = read_structure(structure_text(MovedStructure(dimer), format), "all")
        assert (copy.chain_ids, copy.residue_ids) == (dimer.chain_ids, dimer.residue_ids)
        np.testing.assert_allclose(copy.coords, dimer.coords, atol=1e-3)
    np.testing.assert_allclose(read_structure(f"{path}:B", assembly=1).coords, dimer.coords[4:])


def test_a_copy_never_takes_the_id_of_a_chain_that_the_assembly_leaves_out(save):
    text = remark_350(2, "A", UNMOVED, HALF_TURN) + peptide() + peptide(lane=3, chain="B")
    assert read_structure(save(text), "all", assembly="2").chains == ("A", "C")


def test_operator_products_and_ranges(save):
    path = save(cif_with("(1-2)(1,3)", [UNMOVED, HALF_TURN, QUARTER_TURN]))
    expected = [
        moved(outer, moved(inner, HELIX))
        for outer in (UNMOVED, HALF_TURN)
        for inner in (UNMOVED, QUARTER_TURN)
    ]
    built = read_structure(path, "all", assembly="1")
    assert built.chains == ("H", "A", "B", "C")
    np.testing.assert_allclose(built.coords, np.vstack(expected))


def test_past_62_chains_the_ids_are_longer_and_need_mmcif(save):
    built = read_structure(save(cif_with("1-70", map(shift, range(0, 700, 10)))), "all", assembly=1)
    assert len(built.chains) == 70
    assert (
        read_structure(structure_text(MovedStructure(built), "cif"), "all").chains == built.chains
    )
    with pytest.raises(LovoAlignError, match="write mmCIF"):
        structure_text(MovedStructure(built), "pdb")


@pytest.mark.parametrize("name", ["dimer.pdb", "dimer.pdb1"])
def test_models_that_are_copies_are_joined(name, save):
    path = save(models(peptide(), peptide(lane=1)), name)
    dimer = read_structure(path, "all", assembly="1")
    assert (dimer.chains, dimer.n_models) == (("A", "B"), 1)
    np.testing.assert_allclose(dimer.coords[4:], HELIX + np.array([30, 0, 0]))
    assert "--assembly 1 joins them" in notices(path)[0]


def test_the_models_of_an_ensemble_are_joined_only_on_request(save):
    bent = peptide("ALA GLY") + peptide("SER LYS", first=3, start=3)
    path = save(models(peptide(), bent), "nmr.pdb1")
    assert read_structure(path, "all", assembly="1").n_models == 2
    assert read_structure(path, "all", assembly="models").chains == ("A", "B")
    assert notices(path) == ["used model 1 of 2; --model chooses another"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (remark_350(2, "A", UNMOVED) + remark_350(3, "A", HALF_TURN) + peptide(), "it has 2, 3$"),
        (peptide(), "describes none"),
        (remark_350(1, "Z", UNMOVED) + peptide(), "names no chain"),
        (cif_with("1,2", [UNMOVED]), "cannot be built: .*operator '2' is missing"),
        (cif_with("(1-99)" * 6, map(shift, range(99))), "3,765,920,597,604 residues, over the"),
    ],
)
def test_refusals(text, cause, save):
    with pytest.raises(LovoAlignError, match=cause):
        read_structure(save(text), assembly="1")


def test_a_notice_only_where_the_assembly_is_not_the_deposited_chains(save):
    two_chains = peptide() + peptide(lane=1, chain="B")
    assert notices(save(remark_350(1, "A, B", UNMOVED) + two_chains)) == []
    assert notices(save(two_chains)) == []
    for remark in remark_350(1, "A", UNMOVED), remark_350(1, "A, B", UNMOVED, HALF_TURN):
        (notice,) = notices(save(remark + two_chains))
        assert "--assembly 1 builds it" in notice
        assert notices(save(remark + two_chains), assembly="1") == []


def test_random_operators_equal_gemmi(save):
    rng = np.random.default_rng(0)
    turns = Rotation.random(5, rng).as_matrix()
    matrices = [np.column_stack([turn, rng.normal(0, 50, 3)]) for turn in turns]
    text = remark_350(1, "A, B", *matrices[:3]) + remark_350(2, "B", *matrices[3:])
    assert compare_with_gemmi(save(text + peptide() + peptide(lane=1, chain="B") + ZINC)) == 2


def test_real_assemblies_equal_gemmi(data, structures):
    paths = [*(data / "files").glob("*/*"), *structures.iterdir()]
    names = re.compile(r"\.(pdb|ent|cif)(\.gz)?$")
    assert sum(compare_with_gemmi(str(path)) for path in paths if names.search(path.name)) >= 30


def compare_with_gemmi(path):
    """Check each assembly of a file, atom for atom, and count them."""
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", encoding="latin-1") as file:
        text = file.read()
    if "REMARK 350   BIOMT" in text:
        theirs = gemmi.read_pdb_string(text)
    elif "_pdbx_struct_assembly_gen." in text:
        block = gemmi.cif.read_string(text)[0]
        # Gemmi skips an assembly that lacks one of these optional items.
        ids = list(block.find_values("_pdbx_struct_assembly.id"))
        items = ["details", "method_details", "oligomeric_details", "oligomeric_count"]
        columns = {"id": ids, **{item: [None] * len(ids) for item in items}}
        block.set_mmcif_category("_pdbx_struct_assembly", columns)
        theirs = gemmi.make_structure_from_block(block)
    else:
        return 0
    for assembly in theirs.assemblies:
        built = gemmi.make_assembly(assembly, theirs[0], gemmi.HowToNameCopiedChain.AddNumber)
        expected = [
            ((each.residue.name, each.residue.seqid.num, each.atom.name), each.atom.pos.tolist())
            for each in built.all()
        ]
        atoms = selected_model(read_structure(path, "all", assembly=assembly.name)).atoms
        assert len(atoms) == len(expected), (path, assembly.name)
        labels = [
            (r.name, r.number, name)
            for r, name in zip(atoms.atom_residues(), atoms.name, strict=True)
        ]
        nearby = KDTree(atoms.coords).query_ball_point([xyz for _, xyz in expected], 1e-4)
        for (label, _), rows in zip(expected, nearby, strict=True):
            assert label in [labels[row] for row in rows], (path, assembly.name, label)
    return len(theirs.assemblies)
