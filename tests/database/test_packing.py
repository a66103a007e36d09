"""The packed record gives back what went in, to 0.001 Å."""

import numpy as np
import pytest
from database.samples import walk
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import Structure
from lovoalign_dfo.database.blocks import PACKED, PLAIN, SECTIONED, Block, Encoder, encode_blocks
from lovoalign_dfo.database.records import encode, pack, unpack
from lovoalign_dfo.io.reading import as_structure

RESIDUES = st.tuples(
    st.tuples(*[st.floats(-40, 40) | st.floats(-1e6, 1e6)] * 3),
    st.sampled_from("AXZacgun-?"),
    st.sampled_from(["A", "", "A_2", "é"]),
    st.integers(-2, 3).map(str) | st.sampled_from(["52A", "007", "-0", "9999", "10000", "9" * 30]),
    st.sampled_from(["CA", "C3'"]),
)


def structure_of(residues, has_atom_names=False, model=1):
    coords, letters, chains, numbers, atoms = zip(*residues, strict=True)
    is_nucleic = np.array([letter.islower() for letter in letters])
    return Structure(
        np.array(coords), "".join(letters), chains, numbers, is_nucleic,
        model=model, atom_names=atoms if has_atom_names else (),
    )  # fmt: skip


STRUCTURES = st.builds(
    structure_of, st.lists(RESIDUES, min_size=1, max_size=20), st.booleans(), st.integers(0, 9999)
)


@given(STRUCTURES)
def test_any_structure_survives(structure):
    back = unpack(pack(structure), structure.sequence.encode(), "x")
    assert np.abs(back.coords - structure.coords).max() <= 0.000501
    for field in "sequence", "chain_ids", "residue_ids", "atom_names", "model":
        assert getattr(back, field) == getattr(structure, field)
    assert np.array_equal(back.is_nucleic, structure.is_nucleic)


@pytest.mark.parametrize("step", [32.767, 32.768, 32.769, -32.767, -32.768, -32.769, 999_000])
@pytest.mark.parametrize("axis", range(3))
def test_three_decimals_come_back_exactly_across_a_break(step, axis):
    coords = walk(1, 20)
    coords[10:, axis] += coords[9, axis] + step - coords[10, axis]
    coords = np.array([[float(f"{value:.3f}") for value in row] for row in coords])
    numbers = tuple(map(str, range(9990, 10010)))
    structure = Structure(coords, "A" * 20, ("A",) * 20, numbers, np.zeros(20, bool))
    back = unpack(pack(structure), b"A" * 20, "x")
    assert np.array_equal(back.coords, coords)
    assert back.residue_ids == numbers


@pytest.mark.parametrize(
    ("version", "tolerance"), [(PLAIN, 0), (PACKED, 0.000501), (SECTIONED, 0.000501)]
)
@given(structures=st.lists(STRUCTURES, min_size=1, max_size=3), data=st.data())
@settings(max_examples=25)
def test_a_block_gives_the_search_what_went_in(version, tolerance, structures, data):
    encoder = Encoder(7, lambda coords: bytes(range(200, 200 + len(coords))))
    entries = [encode(structure, str(k)) for k, structure in enumerate(structures)]
    (encoded,) = encode_blocks(entries, version, encoder)
    block = Block(encoded, "db", version)
    assert bytes(block.structural_codes()) == b"".join(encoder.encode(s.coords) for s in structures)
    assert bytes(block.sequence()).decode() == "".join(each.sequence for each in structures)
    chosen = data.draw(st.lists(st.integers(0, len(structures) - 1), max_size=4))
    points = block.traces(np.array(chosen, np.int64))
    starts = np.cumsum([0, *(len(structures[index]) for index in chosen)])
    assert len(points) == starts[-1]
    for k, index in enumerate(chosen):
        rows, coords = slice(*starts[k : k + 2]), block.structure(index).coords
        assert np.abs(coords - structures[index].coords).max() <= tolerance
        centre = coords.cumsum(axis=0)[-1] / len(coords)  # summed in order, as the kernel does
        assert np.array_equal(points[rows], (coords - centre).astype("f4"))


@pytest.mark.parametrize("name", ["scope", "chains"])
def test_the_benchmark_sets_take_under_ten_bytes_a_residue(name, data):
    stored = dict(np.load(data / "bench" / name / "structures.npz"))
    chains = np.split(stored["xyz"], stored["offsets"][1:-1])
    entries = (
        encode(as_structure(coords, ""), id, f"/{'folder/' * 15}{id}.cif.gz")
        for id, coords in zip(stored["ids"].tolist(), chains, strict=True)
    )
    blocks = encode_blocks(entries, PACKED, Encoder(7, lambda coords: bytes(len(coords))))
    assert sum(map(len, blocks)) < 10 * len(stored["xyz"])
