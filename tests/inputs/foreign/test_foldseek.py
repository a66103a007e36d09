"""Foldseek databases give the chains that went into them, or one line that says why not."""

import struct
import tarfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from database.samples import walk
from inputs.foreign.writers import c_alpha_entry, read_back, write_foldseek, write_table

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.inputs.foreign.names import database_of, databases_among
from lovoalign_dfo.inputs.foreign.reading import ForeignReading, read_foreign
from lovoalign_dfo.structure.selecting import ReadOptions

BROKEN = np.concatenate([walk(3, 20), walk(4, 20) + 100]).round(3)
CHAINS = [
    ("1abc_A", "1abc", "ACDEFGHIKL" * 7, (walk(0, 70) - 500).round(3)),
    ("1abc_B", "1abc", "MNPQRSTVWY" * 4, BROKEN),
    ("my_model", "my_model", "acdeX" * 6, walk(2, 30)),
    ("a pair", "a pair", "GG", walk(5, 2)),
    ("single", "single", "G", walk(6, 1)),
]


@pytest.fixture
def database(tmp_path):
    return write_foldseek(tmp_path / "db", CHAINS)


def ids(files):
    return {stem: [chain.name for chain in chains] for stem, chains in files.items()}


@pytest.mark.parametrize("as_floats", [False, True])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("pieces", [1, 3])
def test_every_layout_gives_the_chains_that_went_in(tmp_path, as_floats, compressed, pieces):
    layout = {"as_floats": as_floats, "compressed": compressed, "pieces": pieces}
    files = read_back(write_foldseek(tmp_path / "db", CHAINS, **layout))
    found = [(stem, chain) for stem, chains in files.items() for chain in chains]
    for (stem, chain), (name, source, sequence, coords) in zip(found, CHAINS, strict=True):
        assert (chain.name, stem, chain.sequence) == (name, source, sequence.upper())
        assert np.array_equal(chain.coords, coords)
        assert chain.residue_ids[-1] == str(len(sequence))
    assert [chain.chains for chain in files["1abc"]] == [("A",), ("B",)]


def test_a_complex_is_gathered_from_keys_in_any_order(tmp_path):
    path = write_foldseek(tmp_path / "db", CHAINS[:3], keys=[7, 90, 8])
    assert ids(read_back(path)) == {"1abc": ["1abc_A", "1abc_B"], "my_model": ["my_model"]}
    assert ids(read_back(path, only="1abc_B")) == {"1abc": ["1abc_B"]}
    with pytest.raises(LovoAlignError, match="has no entry '1abc'"):
        read_back(path, only="1abc")


def test_one_file_number_for_all_makes_no_complex_without_a_source(database):
    Path(f"{database}.source").unlink()
    Path(f"{database}.lookup").write_text(
        "".join(f"{k}\t{c[0]}\t0\n" for k, c in enumerate(CHAINS))
    )
    assert list(read_back(database)) == ["1abc", "my_model", "a", "single"]


@pytest.mark.parametrize("missing", [".lookup", "_h.index", "_h"])
def test_ids_come_from_the_headers_or_the_lookup(database, missing):
    Path(f"{database}{missing}").unlink()
    names = [name for names in ids(read_back(database)).values() for name in names]
    assert names[:3] == [chain[0] for chain in CHAINS[:3]]


@pytest.mark.parametrize(
    ("file", "dbtype", "named"),
    [("db", 8 << 16, "padded for a GPU"), ("db_ca", 12, "variant"), ("db", 2, "type 2")],
)
def test_a_variant_that_is_not_read_is_named(database, file, dbtype, named):
    (database.parent / f"{file}.dbtype").write_bytes(struct.pack("<I", dbtype))
    with pytest.raises(LovoAlignError, match=named):
        read_back(database)


def test_a_database_of_sequences_alone_is_named(database):
    for path in database.parent.glob("db_ca*"):
        path.unlink()
    with pytest.raises(LovoAlignError, match="has no coordinates"):
        read_back(database)


@pytest.mark.parametrize("layout", [{}, {"compressed": True}, {"pieces": 2}])
def test_any_cut_file_is_named_before_an_entry_is_given(tmp_path, layout):
    path = write_foldseek(tmp_path / "db", CHAINS, **layout)
    for file in list(tmp_path.iterdir()):
        whole = file.read_bytes()
        last_line = whole.rstrip(b"\n").rfind(b"\n") + 1
        for size in {0, len(whole) // 2, last_line, len(whole) - 2}:
            file.write_bytes(whole[:size])
            with pytest.raises(LovoAlignError, match=r"db: db\S* is (truncated|damaged)[^\n]*$"):
                next(read_foreign(str(path), None, ReadOptions(), Progress()))
        file.write_bytes(whole)


def test_damaged_entries_get_one_line_and_the_rest_are_read(database):
    entries = {key: c_alpha_entry(chain[3]) for key, chain in enumerate(CHAINS)}
    entries[0] = CHAINS[0][3].T.astype("<f2").tobytes()
    entries[1] = c_alpha_entry(BROKEN)[:-4] + struct.pack("<f", np.nan)
    entries[2] = bytes(len(entries[2]))
    write_table(f"{database}_ca", entries, 101)
    errors = []
    assert list(read_back(database, on_error=errors.append)) == ["a pair", "single"]
    (error,) = map(str, errors)
    assert "entry '1abc_A': its C-alphas" in error
    assert error.endswith("(and 2 more entries)")


@pytest.mark.parametrize("compressed", [False, True])
def test_changed_bytes_raise_no_other_error(tmp_path, compressed):
    path = write_foldseek(tmp_path / "db", CHAINS, compressed=compressed)
    rng = np.random.default_rng(0)
    errors = []
    for file in sorted(tmp_path.iterdir()) * 20:
        whole = file.read_bytes()
        changed = bytearray(whole)
        changed[rng.integers(len(whole))] = rng.choice([rng.integers(256), *b"-9\t\n"])
        file.write_bytes(changed)
        try:
            read_back(path, on_error=errors.append)
        except LovoAlignError as error:
            errors.append(error)
        file.write_bytes(whole)
    assert len(errors) > 50
    assert not any("\n" in str(error) for error in errors)


def test_memory_does_not_grow_with_the_database(tmp_path):
    peaks = []
    for count in 300, 3000:
        chains = [(f"e{k}", f"e{k}", "GG", CHAINS[3][3]) for k in range(count)]
        path = str(write_foldseek(tmp_path / f"db{count}", chains))
        tracemalloc.start()
        assert sum(1 for _ in read_foreign(path, None, ReadOptions(), Progress())) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_any_of_its_files_names_the_database(tmp_path):
    path = write_foldseek(tmp_path / "db.v2", CHAINS, pieces=2)
    files = [str(file) for file in tmp_path.iterdir()]
    assert {database_of(file) for file in [*files, str(path)]} == {str(path)}
    assert databases_among(files) == [str(path)]
    (tmp_path / "db.v2.pdb").touch()
    assert database_of(f"{path}.pdb") is None


@pytest.mark.parametrize(
    ("name", "count"), [("plain", 12), ("clustered", 5), ("clustered_seq", 12)]
)
def test_databases_that_foldseek_made_equal_their_source_files(data, tmp_path, name, count):
    with tarfile.open(data / "files/collections/foldseek.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    files = read_back(tmp_path / name)
    assert sum(map(len, files.values())) == count
    for stem, chains in files.items():
        for chain in chains:
            source = read_structure(next((data / "files/cases").glob(f"{stem}.*")), chain.chains)
            assert chain.sequence == source.sequence
            assert np.abs(chain.coords - source.coords).max() < 0.0011


def keep_keys(path, keys):
    lines = Path(path).read_text().splitlines(keepends=True)
    Path(path).write_text("".join(lines[key] for key in keys))


@pytest.mark.parametrize("keys", [[0, 2], [0, 0, 2]])
def test_a_subset_may_repeat_a_key_and_hold_a_copy_of_all_the_data(tmp_path, keys):
    path = write_foldseek(tmp_path / "db", CHAINS, pieces=2)
    for table in path, f"{path}_ca":
        Path(table).touch()  # as `createsubdb` leaves it beside the pieces
        keep_keys(f"{table}.index", keys)
    assert ids(read_back(path)) == {"1abc": ["1abc_A"], "my_model": ["my_model"]}


def test_one_key_for_two_entries_is_damage(database):
    index = Path(f"{database}.index")
    index.write_text(index.read_text().replace("\n1\t", "\n0\t"))
    with pytest.raises(LovoAlignError, match="has a key twice"):
        read_back(database)


def test_the_real_subsets(data, tmp_path):
    with tarfile.open(data / "samples/faults/foldseek_subsets.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")

    def chains(name):
        files = read_back(tmp_path / "foldseek_subsets" / name).values()
        return {c.name: (c.sequence, c.coords.tolist()) for chains in files for c in chains}

    whole = chains("clustered_seq")
    for name, count in {"dup": 2, "seqsofth": 3, "seqhard": 3, "pad": 12}.items():
        found = chains(name)
        assert len(found) == count
        assert found == {name: whole[name] for name in found}


def test_unfinished_reading_can_be_closed_by_another_thread(database):
    files = ForeignReading(str(database), None, ReadOptions(), Progress()).raw_files()
    next(files)
    with ThreadPoolExecutor(1) as other:
        other.submit(files.close).result()
    assert list(files) == []
