import io
import itertools
import pickle

import numpy as np
import pytest
from biotite.structure.io import pdbx
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.cif_header import CifCategories, read_cif_metadata
from lovoalign_dfo.io.formats.pdb_header import read_pdb_metadata
from lovoalign_dfo.structure.model import AtomKey, Bond, Metadata, ResidueKey
from lovoalign_dfo.structure.transform import as_matrix

from .samples import CIF, PDB, loop


def read(text):
    if text.startswith("data_"):
        return read_cif_metadata(CifCategories(text))
    return read_pdb_metadata(text)


def edited(text, old, new):
    assert old in text
    return read(text.replace(old, new, 1))


def residue(chain, number, insertion=""):
    return ResidueKey(chain, number, insertion)


def matrices(generator):
    return [[as_matrix(o).tolist() for o in factor] for factor in generator.operator_factors]


IDENTITY = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
ABOUT_Z = [[0, -1, 0, 10], [1, 0, 0, 20], [0, 0, 1, 30]]
ABOUT_X = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 5]]


@pytest.mark.parametrize("text", [PDB, CIF], ids=["pdb", "cif"])
def test_both_formats_give_the_same_facts(text):
    found = pickle.loads(pickle.dumps(read(text)))
    assert found.problems == ()
    assert found.title.endswith("A TITLE THAT RUNS ON TO THE NEXT LINE")
    assert found.method == "X-RAY DIFFRACTION; NEUTRON DIFFRACTION"
    assert [entity[2:6] for entity in found.entities[:2]] == [
        ("ZINC FINGER; SHORT FORM", "polypeptide(L)", ("CYS", "MSE", "CYS"), ("A", "B")),
        ("DNA (5'-D(*AP*T)-3')", "polydeoxyribonucleotide", ("DA", "DT"), ("C",)),
    ]
    assert {a.id: [(g.chains, matrices(g)) for g in a.generators] for a in found.assemblies} == {
        "1": [(("A", "B"), [[IDENTITY, ABOUT_Z]]), (("C",), [[ABOUT_X]])],
        "2": [(("B",), [[IDENTITY]])],
    }
    assert {assembly.by_subchain for assembly in found.assemblies} == {text is CIF}
    assert found.secondary_structure == (
        ("helix", residue("A", -1), residue("A", 2, "A"), 5, "", 0),
        ("strand", residue("A", -1), residue("A", 1), 0, "S1", 0),
        ("strand", residue("B", 1), residue("B", 2, "A"), 0, "S1", -1),
    )
    sulfur = AtomKey(residue("A", -1), "CYS", "SG", "")
    carbon = AtomKey(residue("B", 201), "ACE", "C", "")
    assert found.bonds == (
        Bond(sulfur, sulfur._replace(residue=residue("A", 2, "A")), "disulf"),
        Bond(sulfur._replace(altloc="A"), AtomKey(residue("A", 101), "ZN", "ZN", ""), "metalc"),
        Bond(carbon, carbon._replace(name="O"), "covale", 2),
    )


def test_what_only_mmcif_has():
    found = read(CIF)
    assert [(entity.kind, entity.subchains) for entity in found.entities] == [
        ("polymer", ("A", "B")),
        ("polymer", ("C",)),
        ("non-polymer", ("D",)),
    ]
    assert found.component_bonds == (
        ("ACE", "C", "O", 2, False),
        ("DA", "C1'", "N9", 1, False),
        ("DA", "N9", "C8", 1, True),
    )


@pytest.mark.parametrize("text", ["", "\n", "data_empty\n", PDB[PDB.index("\nATOM") :][:79]])
def test_a_file_may_say_nothing(text):
    assert read(text) == Metadata()


def test_later_models_add_nothing():
    twice = read(PDB + PDB.replace("SMALL", "OTHER"))
    once = read(PDB)
    assert (twice.title, twice.entities, twice.bonds) == (once.title, once.entities, once.bonds)
    assert (len(twice.assemblies[0].generators), twice.problems) == (2, ())


def test_conect_after_the_last_model_names_atoms_of_the_first():
    atoms = PDB[PDB.index("\nATOM") : PDB.index("\nCONECT")]
    models = f"\nMODEL 1{atoms}\nENDMDL\nMODEL 2{atoms.replace('ACE', 'FOR')}\nENDMDL"
    assert edited(PDB, atoms, models).bonds == read(PDB).bonds


def test_conect_alone_tells_the_kinds_of_bond():
    bonds = read(PDB[PDB.index("\nATOM") :]).bonds
    assert [bond.kind for bond in bonds] == ["disulf", "metalc", "metalc", "covale"]


@pytest.mark.parametrize(
    ("columns", "name", "key"),
    [
        ("ACE BA000 ", "ACE", residue("B", 10_000)),
        ("ACE Ba000 ", "ACE", residue("B", 1_223_056)),
        ("ACE B12345", "ACE", residue("B", 12_345)),
        ("POPCB 201 ", "POPC", residue("B", 201)),
        ("ACEAB 201 ", "ACE", residue("AB", 201)),
    ],
)
def test_dialects_of_residue_labels(columns, name, key):
    found = read(PDB.replace("ACE B 201 ", columns).replace("ACYS A  -1  ", "ACYSAB  -1  "))
    assert found.bonds[-1].first[:2] == (key, name)


def test_the_layout_of_before_1996():
    lines = ["COMPND    OLD ENZYME", "SEQRES   1      2  GLY ALA"]
    found = read("".join(f"\n{line:<72}1OLD{n:4}" for n, line in enumerate(lines, 1)))
    assert [e[2:6] for e in found.entities] == [
        ("OLD ENZYME", "polypeptide(L)", ("GLY", "ALA"), ("",))
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("                   AND CHAINS: B", "B"),
        ("CHAINS: A,", "CHAINS: A"),
        ("0.000000 -1.000000", "0.000000-1.000000"),
        ("BIOMOLECULE: 1", ""),
    ],
)
def test_dialects_of_remark_350(old, new):
    assembly = edited(PDB, old, new).assemblies[0]
    generator = assembly.generators[0]
    assert (assembly.id, generator.chains) == ("1", ("A", "B"))
    assert matrices(generator) == [[IDENTITY, ABOUT_Z]]


@pytest.mark.parametrize("expression", ["(X0)(1-2)", "(1,2)(X0,2)(2)", "1-2,X0", "(2,1)"])
def test_operator_expressions_build_what_biotite_builds(expression):
    atoms = loop(
        "atom_site",
        "group_PDB id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id "
        "label_seq_id pdbx_PDB_ins_code Cartn_x Cartn_y Cartn_z pdbx_PDB_model_num",
        "ATOM 1 C CA . CYS B 1 ? 1 2 3 1",
    )
    text = CIF.replace("\n2 1 B", f"\n2 {expression} B") + atoms
    [generator] = read(text).assemblies[1].generators
    built = []
    for operators in itertools.product(*generator.operator_factors):
        xyz = [1, 2, 3]
        for operator in reversed(operators):
            xyz = operator.apply(xyz)
        built.append(xyz.tolist())
    file = pdbx.CIFFile.read(io.StringIO(text))
    expected = pdbx.get_assembly(file, "2", model=1, use_author_fields=False).coord
    np.testing.assert_allclose(sorted(built), sorted(expected.tolist()))


def test_a_product_is_not_expanded():
    [generator] = edited(CIF, "\n2 1 B", f"\n2 {'(1-2)' * 200} B").assemblies[1].generators
    assert [len(factor) for factor in generator.operator_factors] == [2] * 200


@pytest.mark.parametrize(
    ("text", "old", "new", "reason"),
    [
        (PDB, "BIOMT2   2", "BIOMT3   2", "lacks one of"),
        (PDB, "BIOMT2   2", "BIOMT2   7", "lacks one of"),
        (PDB, "20.00000", "********", "four numbers"),
        (PDB, "20.00000", "nan", "four numbers"),
        (PDB, "20.00000", "", "four numbers"),
        (PDB, "TO CHAINS: C", "TO CHAINS:", "lacks its chains"),
        (PDB, "APPLY THE FOLLOWING TO CHAINS: A,", "", "no chains are named"),
        (CIF, "(1-2)", "(1-999999999999999)", "operator '3' is missing"),
        (CIF, "(1-2)", "(2-1)", "operator '2-1' is missing"),
        (CIF, "(1-2)", "(1)(2", "expression '(1)(2' is invalid"),
        (CIF, "(1-2)", "?", "expression '' is invalid"),
        (CIF, "1 X0 C", "1 X0 ?", "names no chains"),
        (CIF, " 20 ", " ? ", "operator '2' is missing or invalid"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_assembly_is_left_out_whole(text, old, new, reason):
    found = edited(text, old, new)
    assert [assembly.id for assembly in found.assemblies] == ["2"]
    [problem] = [problem for problem in found.problems if problem.id == "1"]
    assert problem.subject == "assemblies"
    assert reason in problem.reason


@pytest.mark.parametrize(
    ("text", "old", "new", "subject", "left"),
    [
        (PDB, "C    2   DA", "C    3   DA", "entities", 1),
        (PDB, "CYS A   -1  CYS", "CYS A   ??  CYS", "secondary_structure", 2),
        (PDB, "CONECT99999", "CONECT99998", "bonds", 2),
        (PDB, "\nCONECT", "\nHETATM99999  O   HOH B 301 \nCONECT", "bonds", 2),
        (CIF, "2 1 DA 2 2 DT", "2 1 DA 2 3 DT", "entities", 3),
        (CIF, "HELX_P A -1", "HELX_P A x", "secondary_structure", 2),
        (CIF, "ACE O ?", "ACE ? ?", "bonds", 2),
        (CIF, "\n2 1 B", "\n2 1", "assemblies", 0),
        (CIF, "'X-ray diffraction'", "'X-ray diffraction", "method", 0),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_costs_only_its_subject(text, old, new, subject, left):
    found = edited(text, old, new)
    assert [problem.subject for problem in found.problems] == [subject]
    assert len(getattr(found, subject)) == left
    assert found.title == read(text).title


def test_dssp_types_and_label_ids():
    items = "conf_type_id beg_label_asym_id beg_label_seq_id end_label_asym_id end_label_seq_id"
    rows = "STRN A 1 A 4", "BEND A 5 A 5", "HELX_RH_3T_P A 6 A 8"
    assert read("data_\n" + loop("struct_conf", items, *rows)).secondary_structure == (
        ("strand", ("A", 1, "", True), ("A", 4, "", True), 0, "", 0),
        ("helix", ("A", 6, "", True), ("A", 8, "", True), 5, "", 0),
    )


def test_categories_are_found_only_outside_text_and_comments():
    category = CifCategories(
        "data_one\n# _a.x comment\n_B.text\n;\n_a.x field\nloop_\ndata_no\n; _A.X 1\n"
        "_b.quoted 'it's _a.x loop_' _b.bare a#b\n"
        'LOOP_ _c.x # _a.x\n  _c.Y\n"O5\' _a.x" ; 3 4\nloop_ _empty.x _a.y "2"\n'
        "DATA_two\n_a.z 3\n_d.x 4\n"
    )
    assert category("a") == {"x": ["1"], "y": ["2"]}
    assert category("b") == {
        "text": ["\n_a.x field\nloop_\ndata_no"],
        "quoted": ["it's _a.x loop_"],
        "bare": ["a#b"],
    }
    assert category("C") == {"x": ["O5' _a.x", "3"], "y": [";", "4"]}
    assert category("empty") == {"x": []}
    assert category("d") == {}


@pytest.mark.parametrize(
    "fault",
    [
        "_a.x",
        "_a.x two words",
        "_a.x _a.y 1",
        "_a.x 1 _A.X 2",
        "_a.x 'open",
        "loop_ 1 _a.x 2",
        "loop_ _a.x _a.y 1 2 3",
        "_c.x\n;never closed\n_a.x 1",
    ],
)
def test_a_faulty_category_is_refused_alone(fault):
    category = CifCategories(f"data_\n_b.x 1\n{fault}\n")
    with pytest.raises(FormatError):
        category("a")
    assert category("b") == {"x": ["1"]}


PIECES = [
    "\n",
    "\n;",
    "'",
    " ",
    "?",
    "_",
    "loop_ ",
    "(",
    "-",
    "1e999",
    "²",
    "\xa0",
    "\0",
    "9" * 5000,
]
EDITS = st.tuples(
    st.integers(0, 10**6), st.integers(0, 90), st.sampled_from(PIECES) | st.text(max_size=4)
)


@pytest.mark.parametrize("text", [PDB, CIF], ids=["pdb", "cif"])
@settings(max_examples=300)
@given(edits=st.lists(EDITS, min_size=1, max_size=6))
def test_no_damage_raises(text, edits):
    is_cif = text is CIF
    for place, length, piece in edits:
        place %= len(text)
        text = text[:place] + piece + text[place + length :]
    found = read_cif_metadata(CifCategories(text)) if is_cif else read_pdb_metadata(text)
    assert all(
        problem.reason.isprintable() and len(problem.reason) < 500 for problem in found.problems
    )
    for assembly in found.assemblies:
        assert assembly.generators
        for generator in assembly.generators:
            assert generator.chains
            assert all(factor and np.isfinite(factor).all() for factor in matrices(generator))


@pytest.mark.parametrize("value", ["β-lactamase", "$5", "save_me", "100%41", "'é %41'"])
def test_values_that_the_standard_forbids_or_that_look_encoded_are_read_as_written(value):
    assert CifCategories(f"data_\n_a.x {value}\n_a.y ?\n")("a") == {
        "x": [value.strip("'")],
        "y": ["?"],
    }
