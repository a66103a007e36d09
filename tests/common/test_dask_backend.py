"""A real Dask cluster of two processes on this machine gives the tables that threads give."""

import logging
import os
import shutil
import signal
from pathlib import Path

import pytest
from database.samples import start, wait_until, walk, write_folder
from inputs.foreign.writers import write_foldseek
from support.campaign import write_campaign

from lovoalign_dfo import Database, LovoAlignError, align_many, align_multiple
from lovoalign_dfo.comparison import job
from lovoalign_dfo.inputs import parsing


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("stored", [False, True])
def test_search_batch_and_domains_give_the_tables_of_threads(stored, client, command, structures):
    command("db", "create", structures, "-o", "db")
    collection = "db" if stored else structures
    batches = ("batch", collection), ("batch", collection, "--top", 2)
    searches = [("search", collection, collection, *flag) for flag in ([], ["--index"])]
    for arguments in (
        *searches,
        *batches,
        ("domains", collection),
        ("cluster", collection, "--index"),
    ):
        status, out, _ = command(*arguments, "--scheduler", client.scheduler.address)
        assert (status, out) == (0, command(*arguments).out)


@pytest.mark.parametrize("flags", [(), ("--by-domain",)])
def test_a_database_is_that_of_threads(flags, client, command, structures):
    write_foldseek("foldseek", [(f"e{k}", f"e{k}", "A" * 40, walk(k, 40)) for k in range(5)])
    Path("bad.pdb").write_text("ATOM  nothing\n")
    errors = []
    for name, where in ("here", ()), ("there", ("--scheduler", client.scheduler.address)):
        made = command("db", "create", structures, "bad.pdb", "-o", name, *flags, *where)
        added = command("db", "add", name, "foldseek", f"{structures}/1hpv.pdb:A:1-60", *where)
        assert (made.status, added.status) == (3, 0)
        errors.append(made.err.splitlines()[:-1])
    assert errors[0] == errors[1]
    assert Path("here").read_bytes()[32:] == Path("there").read_bytes()[32:]


def test_several_databases_give_the_table_of_threads(client, command, structures):
    command("db", "create", structures / "1ldm_A.pdb", "-o", "first")
    command("db", "create", structures, "-o", "second")
    arguments = "search", "first", "first", "second"
    status, out, _ = command(*arguments, "--scheduler", client.scheduler.address)
    assert (status, out) == (0, command(*arguments).out)
    assert "second:1ldm_A" in out


def test_workers_parse_the_files_that_they_see(client, folder, tmp_path, monkeypatch):
    read_here, read_chains = [], parsing.read_chains
    monkeypatch.setattr(parsing, "read_chains", lambda *a: read_here.append(a) or read_chains(*a))
    seen = Database.create(tmp_path / "seen", folder, scheduler=client)
    assert (len(seen), len(read_here)) == (6, 0)
    # To the workers, each path now seems to hold another file.
    monkeypatch.setattr(parsing, "_size_and_time", lambda path: (1, 1))
    unseen = Database.create(tmp_path / "unseen", folder, scheduler=client)
    assert (unseen.ids, len(read_here)) == (seen.ids, 6)


@pytest.mark.parametrize("stored", [False, True])
def test_cluster_gives_the_table_of_threads(stored, client, command, structures):
    command("db", "create", structures, "-o", "db")
    arguments = "cluster", "db" if stored else structures
    status, out, _ = command(*arguments, "--scheduler", client.scheduler.address)
    assert (status, out) == (0, command(*arguments).out)


@pytest.mark.parametrize("flags", ["--mode complex", "--fit A --max-rmsd 5"])
def test_complexes_and_poses_cluster_as_on_threads(flags, client, command, structures):
    shutil.copy(structures / "1hpv.pdb", "copy.pdb")
    arguments = "cluster", structures / "1hpv.pdb", "copy.pdb", *flags.split()
    status, out, err = command(*arguments, "--scheduler", client.scheduler.address)
    assert (status, out) == (0, command(*arguments).out)
    assert "2 entries in 1 cluster" in err


def test_a_worker_killed_midway_costs_no_row(client, command):
    write_folder(Path("in"), 50, 150)
    arguments, table = ("batch", "in", "--effort", "fast"), Path("out.tsv")
    expected = command(*arguments).out
    victim = min(client.run(os.getpid).values())
    with start(*arguments, "-o", table, "--scheduler", client.scheduler.address) as process:
        wait_until(lambda: table.exists() and table.stat().st_size > 3000, process)
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert table.stat().st_size < len(expected)
        assert process.wait() == 0
    assert table.read_text() == expected
    assert victim not in client.run(os.getpid).values()


def test_a_database_that_workers_cannot_see_is_an_error(client, folder, tmp_path):
    results = align_many(Database.create(tmp_path / "db", folder), scheduler=client)
    (tmp_path / "db").unlink()
    with pytest.raises(LovoAlignError, match="on a worker"):
        list(results)


def test_family_is_aligned_as_on_threads(client, folder):
    assert align_multiple(folder, scheduler=client).to_dict() == align_multiple(folder).to_dict()


def test_compare_gives_what_threads_give(client, command, structures):
    ensemble = structures / "2sdf.pdb.gz"
    arguments = "compare", ensemble, structures / "1hpv.pdb", ensemble, "--json"
    status, out, err = command(*arguments, "--scheduler", client.scheduler.address)
    assert (status, out) == (3, command(*arguments).out)
    assert out.count('"tm_score"') == 10
    assert "1hpv.pdb: shares no chain" in err


def test_a_campaign_and_a_consensus_give_what_threads_give(client, command, monkeypatch):
    write_campaign(Path(), n_backbones=2, n_predictions=2)
    monkeypatch.setattr(job, "task_size", lambda *_: 16)  # The workers prepare the references.
    for inputs in ("predictions", "backbones"), ("--consensus", "predictions/design_1"):
        arguments = "compare", *inputs, "--rmsd", "binder=B@A", "--confidence", "--json"
        status, out, _ = command(*arguments, "--scheduler", client.scheduler.address)
        assert (status, out) == (0, command(*arguments).out)
