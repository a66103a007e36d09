"""The metadata of real files, as Gemmi reads it."""

import gzip
import re

import gemmi
import numpy as np

from lovoalign_dfo.io.formats.cif_header import CifCategories, read_cif_metadata
from lovoalign_dfo.io.formats.pdb_header import read_pdb_metadata
from lovoalign_dfo.structure.transform import as_matrix


def read_both(path):
    content = path.read_bytes()
    text = (gzip.decompress(content) if path.suffix == ".gz" else content).decode("latin-1")
    text = "\n" + text.replace("\r\n", "\n")
    if ".cif" in path.name:
        block = gemmi.cif.read_string(text)[0]
        # Gemmi skips an assembly that lacks an optional item, or whose details it does not know.
        if ids := list(block.find_values("_pdbx_struct_assembly.id")):
            items = ["details", "method_details", "oligomeric_details", "oligomeric_count"]
            columns = {"id": ids, **{item: [None] * len(ids) for item in items}}
            block.set_mmcif_category("_pdbx_struct_assembly", columns)
        return read_cif_metadata(CifCategories(text)), gemmi.make_structure_from_block(block)
    # Gemmi takes the line numbers of the old layout for charges.
    width = 72 if re.match(r"\nHEADER.{56}(\w{4}).{6}\1", text) else 0
    return read_pdb_metadata(text), gemmi.read_pdb_string(text, max_line_length=width)


def residue(address):
    seqid = address.res_id.seqid
    return address.chain_name, seqid.num, seqid.icode.strip(), False


def atom(address):
    return residue(address), address.res_id.name, address.atom_name, address.altloc.strip("\0")


def check_text(ours, theirs):
    info = dict(theirs.info)
    title = info.get("_struct.title", "")
    # GROMACS gives each frame a title that ends in its time, and Gemmi joins them all.
    first_title = re.sub(r"(t= +\d+\.\d+).*", r"\1", title)
    assert ours.title.split() == first_title.split()
    assert ours.method == info.get("_exptl.method", "").upper()


def check_entities(ours, theirs):
    sequences = {
        entity.name: tuple(gemmi.Entity.first_mon(name) for name in entity.full_sequence)
        for entity in theirs.entities
        if entity.full_sequence
    }
    if theirs.input_format == gemmi.CoorFormat.Pdb:
        assert {chain: e.sequence for e in ours.entities for chain in e.chains} == sequences
    else:
        assert {e.id: e.sequence for e in ours.entities if e.sequence} == sequences
        assert [(e.id, list(e.subchains)) for e in ours.entities] == [
            (entity.name, entity.subchains) for entity in theirs.entities
        ]


def check_assemblies(ours, theirs):
    assert [a.id for a in ours.assemblies] == [a.name for a in theirs.assemblies]
    for assembly, expected in zip(ours.assemblies, theirs.assemblies, strict=True):
        for generator, other in zip(assembly.generators, expected.generators, strict=True):
            assert list(generator.chains) == (
                other.subchains if assembly.by_subchain else other.chains
            )
            [operators] = generator.operator_factors
            matrices = [
                np.column_stack([o.transform.mat.tolist(), o.transform.vec.tolist()])
                for o in other.operators
            ]
            np.testing.assert_allclose([as_matrix(o) for o in operators], matrices, atol=1e-12)


def check_secondary_structure(ours, theirs):
    helices = [e for e in ours.secondary_structure if e.kind == "helix"]
    assert [(e.first, e.last) for e in helices] == [
        (residue(helix.start), residue(helix.end)) for helix in theirs.helices
    ]
    # Gemmi takes no class from a helix's type, and no strand from struct_conf.
    for helix, expected in zip(helices, theirs.helices, strict=True):
        if expected.pdb_helix_class.value:
            assert helix.helix_class == expected.pdb_helix_class.value
    strands = [e for e in ours.secondary_structure if e.kind == "strand"]
    assert [(e.sheet, e.first, e.last, e.sense) for e in strands if e.sheet or theirs.sheets] == [
        (sheet.name, residue(strand.start), residue(strand.end), strand.sense)
        for sheet in theirs.sheets
        for strand in sheet.strands
    ]


def check_bonds(ours, theirs):
    def pair(first, second, kind):
        # Gemmi picks conformers for an SSBOND record, which names none.
        return frozenset(a[:3] if kind == "disulf" else a for a in (first, second))

    within, across = {}, set()
    for link in theirs.connections:
        kind = link.type.name.lower()
        key = pair(atom(link.partner1), atom(link.partner2), kind)
        if link.asu == gemmi.Asu.Different:
            across.add(key)
        else:
            within[key] = kind
    by_serial = {
        a.serial: (
            (chain.name, r.seqid.num, r.seqid.icode.strip(), False),
            r.name,
            a.name,
            a.altloc.strip("\0"),
        )
        for chain in (theirs[0] if theirs.conect_map else ())
        for r in chain
        for a in r
    }
    conect = set()
    for serial, partners in theirs.conect_map.items():
        for partner in partners:
            if serial in by_serial and partner in by_serial and serial != partner:
                first, second = by_serial[serial], by_serial[partner]
                conect.add(pair(first, second, "disulf" if first[2] == second[2] == "SG" else ""))
    kinds = {pair(bond.first, bond.second, bond.kind): bond.kind for bond in ours.bonds}
    assert set(kinds) == set(within) | (conect - across)
    assert {key: kinds[key] for key in within} == within


def check(path):
    ours, theirs = read_both(path)
    check_text(ours, theirs)
    check_entities(ours, theirs)
    check_assemblies(ours, theirs)
    check_secondary_structure(ours, theirs)
    check_bonds(ours, theirs)
    return ours


def test_the_shipped_entries(structures):
    found = [check(path) for path in structures.glob("*.pdb*")]
    assert any(metadata.bonds for metadata in found)
    assert not any(metadata.problems for metadata in found)


def test_real_files(data):
    is_pdb_or_cif = re.compile(r".*\.(pdb1?|ent|cif)(\.gz)?|1a04A02|d1asha_").fullmatch
    found = {p.name: check(p) for p in (data / "files").glob("*/*") if is_pdb_or_cif(p.name)}
    assert sum(bool(metadata.assemblies) for metadata in found.values()) > 10
    # Its first atoms were renumbered, and its CONECT records were not.
    assert [name for name, metadata in found.items() if metadata.problems] == ["1A8O.pdb"]
