import gc
import json
import shutil
import tarfile
import tracemalloc
from collections import deque

import gemmi
import pytest
from comparison.samples import LETTERS, only, protease, trace
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import Database, LovoAlignError, compare, compare_many, read_structure
from lovoalign_dfo.comparison import job
from lovoalign_dfo.inputs import models as model_inputs


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """native.pdb, and three decoys of it in models/."""
    folder = tmp_path_factory.mktemp("compared")
    (folder / "native.pdb").write_text(pdb_text(protease()))
    (folder / "models").mkdir()
    for seed in range(3):
        (folder / "models" / f"m{seed}.pdb").write_text(pdb_text(decoys.decoy(protease(), seed)))
    return folder


def without_names(results):
    return [
        each.to_dict() | {"model": "", "reference": "", "notes": [], "model_path": ""}
        for each in results
    ]


def ensemble_text(models):
    return "".join(
        f"MODEL {number:8}\n{pdb_text(each).removesuffix('END' + chr(10))}ENDMDL\n"
        for number, each in enumerate(models, 1)
    )


@pytest.mark.parametrize("kind", ["folder", "archive", "one file", "streamed", "texts", "mapping"])
def test_each_kind_of_collection_gives_what_compare_gives(kind, files, tmp_path, monkeypatch):
    paths, names = sorted((files / "models").iterdir()), ["m0", "m1", "m2"]
    models = files / "models"
    if kind == "archive":
        with tarfile.open(models := tmp_path / "models.tar.gz", "w:gz") as archive:
            archive.add(files / "models", "models")
    elif kind in ("one file", "streamed"):
        models, names = tmp_path / "all.pdb", ["all#1", "all#2", "all#3"]
        models.write_text(ensemble_text(decoys.decoy(protease(), seed) for seed in range(3)))
        monkeypatch.setattr(model_inputs, "_MAX_STORED_BYTES", 0 if kind == "streamed" else 1e9)
    elif kind == "texts":
        models, names = (path.read_text() for path in paths), ["0", "1", "2"]
    elif kind == "mapping":
        models = {
            "m0": paths[0],
            "m1": read_structure(paths[1], "all"),
            "m2": paths[2].read_bytes(),
        }
    results = list(compare_many(models, files / "native.pdb", fit="A"))
    assert [each.model.name for each in results] == names
    assert without_names(results) == without_names(
        compare(path, files / "native.pdb", "A") for path in paths
    )
    results[2].write(tmp_path / "moved.cif")
    written = read_structure(tmp_path / "moved.cif", "all", atom="heavy")
    expected = results[2].transform.apply(read_structure(paths[2], "all", atom="heavy").coords)
    assert written.coords == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("atom", [None, "heavy"])
def test_a_database_gives_the_measures_that_its_atoms_allow(atom, files, tmp_path):
    database = Database.create(tmp_path / "db", files / "models" / "m2.pdb", atom=atom)
    (stored,) = compare_many(database, files / "native.pdb")
    read = compare(files / "models" / "m2.pdb", files / "native.pdb")
    assert (stored.tm_score, stored.lddt_ca) == pytest.approx((read.tm_score, read.lddt_ca))
    expected = (read.lddt, read.dockq) if atom else (None, None)
    assert (stored.lddt, stored.dockq) == pytest.approx(expected)


def test_foldcomp_s_entries_have_all_their_atoms(data):
    entry = f"{data}/files/collections/foldcomp_db:d1asha_"
    (result,) = compare_many(entry, data / "files" / "ordinary" / "d1asha_")
    assert 0.98 < result.lddt < 1


def test_bad_models_are_reported_and_skipped(files, save, structures):
    bad = [save("junk\n", "junk.pdb"), "absent.pdb", structures / "1ldm_A.pdb"]
    errors = []
    results = compare_many([*bad, files / "models"], files / "native.pdb", on_error=errors.append)
    assert len(list(results)) == 3
    assert [str(error).partition(": ")[0] for error in errors] == list(map(str, bad))
    with pytest.raises(LovoAlignError, match="no model could be compared"):
        list(compare_many(bad, files / "native.pdb", on_error=errors.append))


def test_the_models_before_a_cut_in_a_large_file_are_kept(save, monkeypatch):
    monkeypatch.setattr(model_inputs, "_MAX_STORED_BYTES", 0)
    cut, errors = save(ensemble_text([trace(LETTERS)] * 4)[:-500], "cut.pdb"), []
    assert len(list(compare_many(cut, pdb_text(trace(LETTERS)), on_error=errors.append))) == 3
    assert ["truncated" in str(error) for error in errors] == [True]


def test_a_result_overwrites_no_input_and_notices_a_changed_file(files, tmp_path):
    model = shutil.copy(files / "models" / "m0.pdb", tmp_path)
    (result,) = compare_many(model, files / "native.pdb")
    for each in result, compare(model, files / "native.pdb"):
        for path in model, files / "native.pdb":
            with pytest.raises(LovoAlignError, match="is an input"):
                each.write(path)
    shutil.copy(files / "models" / "m1.pdb", model)
    with pytest.raises(LovoAlignError, match="has changed"):
        result.write(tmp_path / "moved.pdb")


def test_results_make_a_data_frame(files):
    results = list(compare_many(files / "models", files / "native.pdb"))
    records = [each.to_dict() for each in results]
    assert json.loads(json.dumps(records)) == records
    frame = pytest.importorskip("pandas").DataFrame(each.to_dict() for each in results)
    assert frame["dockq"].tolist() == [each.dockq for each in results]


def test_processes_give_what_threads_give(files, tmp_path, monkeypatch, process_counts):
    reference = files / "native.pdb"
    compare(files / "models" / "m0.pdb", reference).write(tmp_path / "m0.cif")
    models = [files / "models", tmp_path / "m0.cif", gemmi.read_structure(str(reference))]

    def results(threads):
        with pytest.warns(UserWarning, match="no assembly"):  # which it reads every header for
            return without_names(compare_many(models, reference, assembly="1", threads=threads))

    monkeypatch.setattr(job, "MODELS_PER_PROCESS", 1)
    assert results(threads=2) == results(threads=1)
    assert process_counts == [2]


def test_a_model_is_freed_without_a_garbage_collection(files):
    """Commands collect so seldom that reference cycles would make their memory grow."""
    gc.collect()
    gc.disable()
    try:
        before = set(map(id, filter(is_model_data, gc.get_objects())))
        deque(compare_many(files / "models" / "m0.pdb", files / "native.pdb"), maxlen=0)
        assert [x for x in gc.get_objects() if is_model_data(x) and id(x) not in before] == []
    finally:
        gc.enable()


def is_model_data(value):
    return type(value).__name__ in ("Correspondence", "MappingProblem")


def test_memory_does_not_grow_with_the_models_of_a_file(save, monkeypatch):
    monkeypatch.setattr(model_inputs, "_MAX_STORED_BYTES", 0)
    chain = only(protease(), "A")[:12]
    remarks = "REMARK" + " padding" * 65_000 + "\n"  # half a megabyte for each model

    def peak(count):
        path = save(ensemble_text([chain] * count).replace("ENDMDL", remarks + "ENDMDL"), "e.pdb")
        tracemalloc.start()
        deque(compare_many(path, pdb_text(chain), threads=1), maxlen=0)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    compare(pdb_text(chain), pdb_text(chain))
    assert peak(45) < peak(15) + 4e6
