"""Small Foldseek and Foldcomp databases, written from those formats' descriptions."""

import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from Bio.PDB.vectors import Vector, calc_angle, calc_dihedral

from lovoalign_dfo import read_structure
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.inputs.foreign.reading import read_foreign
from lovoalign_dfo.structure.selecting import ReadOptions

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

STRUCTURES = Path(__file__).parents[3] / "structures"
CODES = "ARNDCQEGHILKMFPSTWYV"
HEAVY_ATOMS = dict(
    zip(CODES, [5, 11, 8, 8, 6, 9, 9, 4, 10, 8, 8, 9, 8, 11, 7, 6, 7, 14, 12, 7], strict=True)
)


def write_table(path, entries, dbtype, *, compressed=False, pieces=1, ending=b"\0"):
    """`entries` maps keys to bytes; they are stored, and indexed, in that order."""
    stored, index, offset = [], "", 0
    for key, entry in entries.items():
        data = entry + ending
        if compressed:
            body, mark = (zstd.compress(entry), b"\0") if len(entry) >= 60 else (entry, b"\xff")
            data = struct.pack("<I", len(body)) + body + mark
        stored.append(data)
        index += f"{key}\t{offset}\t{len(entry + ending)}\n"
        offset += len(data)
    for number, part in enumerate(np.array_split(np.arange(len(stored)), pieces)):
        name = f"{path}.{number}" if pieces > 1 else path
        Path(name).write_bytes(b"".join(stored[k] for k in part))
    Path(f"{path}.index").write_text(index)
    Path(f"{path}.dbtype").write_bytes(struct.pack("<I", dbtype | compressed << 31))


def c_alpha_entry(coords, *, as_floats=False):
    thousandths = np.rint(1000 * coords.T).astype(int)
    if as_floats or np.abs(np.diff(thousandths)).max(initial=0) > 32767:
        return coords.T.astype("<f4").tobytes()
    axes = (struct.pack(f"<i{len(row) - 1}h", row[0], *np.diff(row)) for row in thousandths)
    return b"".join(axes) + b"\0"


def write_foldseek(path, chains, *, as_floats=False, keys=None, **layout):
    """`chains` has (id, source file, sequence, coordinates)."""
    rows = dict(zip(keys or range(len(chains)), chains, strict=True))
    files = list(dict.fromkeys(source for _, source, _, _ in chains))
    tables = {
        "": (0, lambda chain: f"{chain[2]}\n".encode()),
        "_h": (12, lambda chain: f"{chain[0]} A TITLE\n".encode()),
        "_ca": (101, lambda chain: c_alpha_entry(chain[3], as_floats=as_floats)),
    }
    for suffix, (dbtype, entry) in tables.items():
        entries = {key: entry(chain) for key, chain in rows.items()}
        write_table(f"{path}{suffix}", entries, dbtype, **layout)
    lookup = (f"{key}\t{chain[0]}\t{files.index(chain[1])}\n" for key, chain in rows.items())
    Path(f"{path}.lookup").write_text("".join(lookup))
    Path(f"{path}.source").write_text("".join(f"{k}\t{name}\n" for k, name in enumerate(files)))
    return path


def write_foldcomp(path, files, **layout):
    write_table(path, dict(enumerate(files.values())), 12, **layout)
    Path(f"{path}.lookup").write_text("".join(f"{k}\t{name}\t0\n" for k, name in enumerate(files)))
    return path


def protease(first=1, last=99, chain="A"):
    """N, CA and C of some residues of HIV protease."""
    return read_structure(STRUCTURES / "1hpv.pdb", chain, residues=f"{first}-{last}", atom="N,CA,C")


def fcz_bytes(backbone, bfactors=None, first_number=1):
    """Every side-chain torsion is the same."""
    sequence = backbone.sequence[::3]
    length = len(sequence)
    atoms = list(map(Vector, backbone.coords))
    torsions = [calc_dihedral(*atoms[k : k + 4]) for k in range(len(atoms) - 3)]
    bends = [calc_angle(*atoms[k : k + 3]) for k in range(1, len(atoms) - 2)]
    psi, omega, phi = np.degrees(torsions).reshape(-1, 3).T
    ca_c_n, c_n_ca, n_ca_c = np.degrees(bends).reshape(-1, 3).T
    columns = zip([phi, psi, omega, n_ca_c, ca_c_n, c_n_ca], [12, 12, 11, 8, 8, 8], strict=True)
    lows, steps, levels = zip(*(_levels(*column) for column in columns), strict=True)
    residues = b""
    for letter, *row in zip(sequence, *([*each, 0] for each in levels), strict=True):
        bits = CODES.index(letter) << 35 | row[2] << 24 | row[1] << 12 | row[0]
        residues += bits.to_bytes(5, "big") + bytes([row[4], row[5], row[3]])
    anchors = [*range(0, length - 1, 12), length - 1]
    n_torsions = sum(HEAVY_ATOMS[letter] - 3 for letter in sequence)
    low, step, confidence = _levels(
        np.linspace(30, 95, length) if bfactors is None else bfactors, 8
    )
    title, chain = b"A TITLE", backbone.chains[0].encode()
    return b"".join([
        b"FCMP", struct.pack("<HHhHBc2x", length, 0, first_number, 1, len(anchors), chain),
        struct.pack("<I2s2xI", n_torsions, (sequence[0] + sequence[-1]).encode(), len(title)),
        struct.pack(f"<12f{len(anchors)}i", *lows, *steps, *anchors), title,
        backbone.coords.reshape(-1, 9)[anchors].astype("<f4").tobytes(), bytes(13),
        residues, bytes([200] * n_torsions), struct.pack("<2f", low, step), bytes(confidence),
    ])  # fmt: skip


def _levels(values, bits):
    step = np.ptp(values) / (2**bits - 1) or 1.0
    return values.min(), step, np.rint((values - values.min()) / step).astype(int).tolist()


def read_back(path, only=None, on_error=pytest.fail, **options):
    """The entries of each source file, by its name."""
    files = read_foreign(str(path), only, ReadOptions(**options), Progress(on_error))
    return {file.stem: file.chains for file in files}
