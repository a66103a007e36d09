"""Small structure files, written field by field from the format descriptions."""

import math

import numpy as np


def position(index, lane=0):
    """A helix with 3.8 Å between neighbours. Each lane is 30 Å from the last."""
    angle = math.radians(100 * index)
    return np.round([2.3 * math.cos(angle) + 30 * lane, 2.3 * math.sin(angle), 1.5 * index], 3)


def record(residue, number, xyz, name=" CA ", **fields):
    f = {"kind": "ATOM", "altloc": "", "chain": "A", "insertion": "", "occupancy": 1, "b": 20}
    f |= {"segment": "", "element": name.strip()[0], **fields}
    x, y, z = xyz
    chain = f["chain"].rjust(5 - max(len(residue), 3))
    return (
        f"{f['kind']:<6}{1:5d} {name:<4}{f['altloc']:1}{residue:>3}{chain}"
        f"{number:>4}{f['insertion']:1}   {x:8.3f}{y:8.3f}{z:8.3f}{f['occupancy']:6.2f}"
        f"{f['b']:6.2f}      {f['segment']:<4}{f['element']:>2}\n"
    )


def peptide(residues="ALA GLY SER LYS", first=1, start=0, lane=0, **fields):
    """N, CA and C of each residue, the C-alphas at `position(start)` onwards."""
    return "".join(
        record(residue, first + index, position(start + index, lane) + offset, name, **fields)
        for index, residue in enumerate(residues.split())
        for name, offset in ((" N  ", -0.5), (" CA ", 0), (" C  ", 0.5))
    )


def strand(residues="G C A U", first=1, start=0, lane=0, name=" C3'", **fields):
    return "".join(
        record(residue, first + index, (30.0 * lane, 20, 5.8 * (start + index)), name, **fields)
        for index, residue in enumerate(residues.split())
    )


def models(*bodies):
    return "".join(f"MODEL {n:8d}\n{body}ENDMDL\n" for n, body in enumerate(bodies, 1)) + "END\n"


def atom_site(residues="ALA GLY SER LYS", **overrides):
    """The columns of a chain of C-alphas. An override of None drops its column."""
    names = residues.split()
    count = len(names)
    x, y, z = np.array([position(index) for index in range(count)]).T.tolist()
    columns = {
        "group_PDB": "ATOM",
        "label_atom_id": "CA",
        "label_alt_id": ".",
        "label_comp_id": names,
        "label_asym_id": "A",
        "label_seq_id": list(range(1, count + 1)),
        "Cartn_x": x,
        "Cartn_y": y,
        "Cartn_z": z,
        "B_iso_or_equiv": 20.0,
        "auth_seq_id": list(range(11, count + 11)),
        "auth_asym_id": "H",
        "pdbx_PDB_model_num": 1,
    } | overrides
    return {
        name: values if isinstance(values, list) else [values] * count
        for name, values in columns.items()
        if values is not None
    }


def cif(columns, header=""):
    tags = "".join(f"_atom_site.{name}\n" for name in columns)
    rows = "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns.values(), strict=True))
    return f"data_test\n{header}#\nloop_\n{tags}{rows}#\n"


def bcif_document(columns):
    """BinaryCIF before packing: strings by table, integers as runs, reals in fixed point."""

    def as_bytes(values):
        return np.array(values, "<i4").tobytes()

    plain = {"kind": "ByteArray", "type": 3}

    def encode(values):
        if isinstance(values[0], float):
            fixed = {"kind": "FixedPoint", "factor": 1000, "srcType": 33}
            return {"data": as_bytes([round(1000 * v) for v in values]), "encoding": [fixed, plain]}
        if isinstance(values[0], int):
            runs = {"kind": "RunLength", "srcType": 3, "srcSize": len(values)}
            return {"data": as_bytes([(v, 1) for v in values]), "encoding": [runs, plain]}
        table = sorted(set(values))
        strings = {
            "kind": "StringArray",
            "stringData": "".join(table),
            "offsets": as_bytes(np.cumsum([0, *map(len, table)])),
            "offsetEncoding": [plain],
            "dataEncoding": [plain],
        }
        return {"data": as_bytes([table.index(v) for v in values]), "encoding": [strings]}

    category = {
        "name": "_atom_site",
        "rowCount": len(columns["Cartn_x"]),
        "columns": [{"name": name, "data": encode(values)} for name, values in columns.items()],
    }
    return {"version": "0.3.0", "dataBlocks": [{"header": "test", "categories": [category]}]}
