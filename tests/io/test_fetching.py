"""pdb: and af: accessions, against a server on the loopback address and against local folders."""

import gzip
import json
import ntpath
import os
import sys
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from structure.handmade import atom_site, cif, models, peptide

from lovoalign_dfo import LovoAlignError, align_many, fit_ensemble, read_structure
from lovoalign_dfo.io import content, fetching
from lovoalign_dfo.io.fetching import AlphaFoldEntry, PdbEntry
from lovoalign_dfo.structure.selection_syntax import split_selection

DIMER = (peptide() + peptide("TRP TYR PHE", lane=1, chain="B")).encode()
PACKED = gzip.compress(DIMER)
VARIABLES = "LOVOALIGN_PDB_MIRROR", "LOVOALIGN_AF_MIRROR"


class Handler(BaseHTTPRequestHandler):
    """A path's answers come in turn, and the last stays: bytes, a status, or a function."""

    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.answers.get(self.path, [self.server.absent])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if callable(answer):
            answer(self)
        elif isinstance(answer, int):
            self.send_error(answer)
        else:
            self.send(answer, len(answer))

    def send(self, body, length):
        self.send_response(200)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOVOALIGN_CACHE", str(tmp_path / "cache"))
    return lambda: [path.name for path in tmp_path.glob("cache/**/*") if path.is_file()]


@pytest.fixture
def server(cache, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers, server.absent = [], {}, 404
        server.root = f"http://127.0.0.1:{server.server_port}"
        for variable in VARIABLES:
            monkeypatch.setenv(variable, server.root + "/")
        monkeypatch.setattr(fetching, "_RETRY_PAUSES", (0, 0))
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.shutdown()


@pytest.fixture
def copy(cache, tmp_path, monkeypatch):
    """Puts a file in a local copy of the archives."""
    for variable in VARIABLES:
        monkeypatch.setenv(variable, str(tmp_path / "copy"))

    def put(name, data=PACKED):
        (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "copy" / name).write_bytes(data)

    return put


def serve_models(server, key, residues_of_file):
    urls = [{"cifUrl": f"{server.root}/elsewhere/{name}"} for name in residues_of_file]
    server.answers[f"/api/prediction/{key}"] = [json.dumps(urls).encode()]
    for name, residues in residues_of_file.items():
        server.answers[f"/files/{name}"] = [cif(atom_site(residues)).encode()]


def test_the_default_addresses():
    root = PdbEntry.default_root
    assert root == "https://files.rcsb.org/download"
    assert PdbEntry("1ABC").paths_on(root) == PdbEntry("pdb_00001abc").paths_on(root)
    assert PdbEntry("1ABC").paths_on(root) == ["1abc.cif.gz"]
    assert PdbEntry("PDB_1ABC5678").paths_on(root) == ["pdb_1abc5678.cif.gz"]
    api = AlphaFoldEntry("p69905").api_url(AlphaFoldEntry.default_root)
    assert api == "https://alphafold.ebi.ac.uk/api/prediction/P69905"


def test_an_entry_is_downloaded_once_however_it_is_spelt(server, cache):
    server.answers["/1abc.cif.gz"] = [PACKED]
    assert read_structure("pdb:1abc").sequence == "AGSK"
    assert read_structure("PDB:1ABC:B").sequence == "WYF"
    assert read_structure("pdb:pdb_00001abc:A:2-3").sequence == "GS"
    assert (server.asked, cache()) == (["/1abc.cif.gz"], ["1abc.cif.gz"])


@pytest.mark.parametrize("path", ["/ab/1abc.cif.gz", "/ab/pdb1abc.ent.gz", "/1abc.pdb"])
def test_a_mirror_may_be_divided_or_flat(server, path):
    server.answers[path] = [PACKED]
    assert read_structure("pdb:1abc").name == "pdb:1abc"


def test_every_command_takes_accessions(server, command):
    server.answers["/1abc.cif.gz"] = [PACKED]
    server.answers["/2nmr.cif.gz"] = [models(peptide(), peptide(lane=1)).encode()]
    aligned = command("align", "pdb:1abc:A", "pdb:2nmr", "--json")
    assert json.loads(aligned.out)["n_aligned"] == 4
    assert command("fit", "pdb:2nmr").status == 0
    assert len(fit_ensemble("pdb:2nmr", reference="pdb:1abc:A").transforms) == 2
    assert [each.n_aligned for each in align_many(["pdb:1abc:A", "pdb:2nmr"])] == [4]
    assert len(server.asked) == 2


def test_a_file_of_that_name_wins_but_a_folder_named_pdb_does_not(server):
    server.answers["/1abc.cif.gz"] = [PACKED]
    Path("af").write_bytes(DIMER)
    assert read_structure("af:B").sequence == "WYF"
    if sys.platform != "win32":
        Path("pdb:2abc").write_bytes(DIMER)
        assert read_structure("pdb:2abc:B").sequence == "WYF"
    assert not server.asked
    Path("pdb").mkdir()
    assert read_structure("pdb:1abc").sequence == read_structure("pdb:1abc:A").sequence == "AGSK"


def test_a_drive_letter_is_no_file_before_a_selection(cache, monkeypatch):
    Path("C").touch()
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "splitdrive", ntpath.splitdrive)
        assert split_selection(r"C:\missing.pdb") == (r"C:\missing.pdb", None)


@pytest.mark.parametrize("text", ["pdb:", "pdb:abcd", "pdb:1abc_A", "pdb:../1abc", "af:HBA_HUMAN"])
def test_what_is_no_id_is_never_asked_for(server, text):
    with pytest.raises(LovoAlignError, match="no such file"):
        read_structure(text)
    assert not server.asked


@pytest.mark.parametrize("text", ["pdb:9zzz", "af:P00000"])
def test_an_unknown_id_gets_one_line(server, command, text):
    status, _, err = command("align", text, text)
    assert (status != 0, err.count("\n")) == (True, 1)
    assert f"{text}: no such entry in {server.root}" in err


def test_a_missing_network_gets_one_line(server, command):
    def hang_up(handler):
        handler.connection.close()

    server.answers["/1abc.cif.gz"] = [hang_up]
    status, _, err = command("align", "pdb:1abc", "pdb:1abc")
    assert (status != 0, err.count("\n"), len(server.asked)) == (True, 1, 3)
    assert "pdb:1abc: cannot download" in err
    assert "check the network" in err


def cut(handler):
    handler.send(DIMER[: 79 * 6], len(DIMER))


def test_a_passing_failure_is_tried_again(server):
    server.answers["/1abc.cif.gz"] = [503, cut, PACKED]
    assert read_structure("pdb:1abc", "all").sequence == "AGSKWYF"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (500, "the server answers 500"),
        (403, "the server answers 403"),
        (cut, "it was cut after 474 of"),
        (lambda handler: handler.send(PACKED[:-20], None), "no whole structure.*truncated"),
        (b"<html>Sign in to the guest network</html>", "no whole structure.*HTML"),
        (b"Not found\n", "no whole structure.*no atoms"),
        (b"", "no whole structure.*empty"),
        (lambda handler: handler.send(b"", 2 << 30), "larger than the limit"),
        (lambda handler: handler.rfile.read(1), "timed out"),
    ],
)
def test_a_bad_answer_is_not_cached(server, cache, monkeypatch, answer, message):
    if message == "timed out":
        monkeypatch.setattr(fetching, "_TIMEOUT", 0.02)
    server.answers["/1abc.cif.gz"] = [answer]
    with pytest.raises(LovoAlignError, match=f"^pdb:1abc: .*{message}"):
        read_structure("pdb:1abc")
    assert not cache()


def test_an_answer_of_unstated_length_is_limited_too(server, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 100)
    server.answers["/1abc.cif.gz"] = [lambda handler: handler.send(DIMER, None)]
    with pytest.raises(LovoAlignError, match=r"^pdb:1abc: larger than the limit"):
        read_structure("pdb:1abc")


def test_a_long_download_shows_progress(server, monkeypatch, capsys):
    server.answers["/1abc.cif.gz"] = [PACKED]
    monkeypatch.setattr(fetching, "_PROGRESS_INTERVAL", 0)
    read_structure("pdb:1abc")
    assert "1abc.cif.gz: 0.0 of 0.0 MiB" in capsys.readouterr().err


def test_a_cache_that_cannot_be_written_stops_nothing(server):
    server.answers["/1abc.cif.gz"] = [PACKED]
    Path("cache").touch()
    with pytest.warns(UserWarning, match="set LOVOALIGN_CACHE"):
        assert read_structure("pdb:1abc").sequence == "AGSK"


@pytest.mark.parametrize(
    ("system", "variable"), [("linux", "XDG_CACHE_HOME"), ("win32", "LOCALAPPDATA")]
)
def test_the_cache_is_the_users(system, variable, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("LOVOALIGN_CACHE")
        patch.setenv(variable, str(tmp_path))
        patch.setattr(sys, "platform", system)
        assert fetching.cache_folder() == tmp_path / "lovoalign-dfo"


def test_alphafold_names_its_current_version_among_isoforms(server, cache):
    files = {"AF-P04637-2-F1-model_v31.cif": "GLY GLY", "AF-P04637-F1-model_v31.cif": "ALA ALA"}
    serve_models(server, "P04637", files)
    serve_models(server, "P04637-2", files)
    assert read_structure("af:P04637").sequence == read_structure("af:p04637:H").sequence == "AA"
    assert server.asked == ["/api/prediction/P04637", "/files/AF-P04637-F1-model_v31.cif"]
    assert read_structure("af:P04637-2").sequence == "GG"
    assert read_structure("af:AF-P04637-2-F1-model_v31").sequence == "GG"


def test_no_other_model_stands_in_for_the_one_asked_for(server):
    serve_models(server, "Q8WZ42", {"AF-Q8WZ42-6-F1-model_v6.cif": "GLY GLY"})
    with pytest.raises(LovoAlignError, match="no model AF-Q8WZ42-F1, but it has af:Q8WZ42-6-F1"):
        read_structure("af:Q8WZ42")
    serve_models(server, "AF-0000000066503175", {"AF-0000000066503175-model_v1.cif": "SER SER"})
    assert read_structure("af:AF-0000000066503175").sequence == "SS"


@pytest.mark.parametrize("kind", ["api", "flat", "folder"])
def test_a_fragment_must_be_named(request, kind):
    files = {"AF-Q8WZ42-F1-model_v4.cif": "ALA ALA", "AF-Q8WZ42-F2-model_v4.cif": "GLY GLY"}
    for name, residues in files.items():
        data = cif(atom_site(residues)).encode()
        if kind == "folder":
            request.getfixturevalue("copy")(name, data)
        elif kind == "flat":
            request.getfixturevalue("server").answers[f"/{name}"] = [data]
        else:
            serve_models(request.getfixturevalue("server"), "Q8WZ42", files)
    assert [read_structure(f"af:Q8WZ42-F{k}").sequence for k in (1, 2)] == ["AA", "GG"]
    with pytest.raises(LovoAlignError, match="in fragments; name one, as in af:Q8WZ42-F1"):
        read_structure("af:Q8WZ42")


@pytest.mark.parametrize("answer", [b"<html>", b'{"error": "busy"}', b"[3]"])
def test_an_answer_that_is_no_list_of_models(server, answer):
    server.answers["/api/prediction/P69905"] = [answer]
    with pytest.raises(LovoAlignError, match="gives no list of models"):
        read_structure("af:P69905")


@pytest.mark.parametrize(
    "name",
    [
        "1ABC.cif",
        "pdb1abc.ent",
        "ab/1abc.cif.gz",
        "data/structures/divided/pdb/ab/pdb1abc.ent.gz",
        "data/entries/ab/pdb_00001abc/structures/pdb_00001abc.cif.gz",
    ],
)
def test_a_local_copy_is_read_in_place(copy, cache, name):
    copy(name)
    assert read_structure("pdb:1abc:B").sequence == "WYF"
    assert not cache()
    with pytest.raises(
        LovoAlignError, match=r"no such entry in .*copy, which LOVOALIGN_PDB_MIRROR"
    ):
        read_structure("pdb:2abc")


def test_a_local_copy_gives_its_newest_model(copy):
    with pytest.raises(LovoAlignError, match="LOVOALIGN_AF_MIRROR is no folder"):
        read_structure("af:P69905")
    copy("AF-P69905-F1-model_v4.cif.gz")
    copy("AF-P69905-F1-model_v10.pdb", peptide("MET VAL").encode())
    assert read_structure("af:P69905").sequence == "MV"
    assert read_structure("af:P69905-v4").sequence == "AGSK"


def test_a_sole_model_is_taken_with_a_notice(server, command):
    serve_models(server, "P0DTC2", {"AF-0000000365840314-model_v1.cif": "SER SER GLY"})
    notice = "af:P0DTC2: has no model AF-P0DTC2-F1, so used its only one, AF-0000000365840314"
    for _ in "downloaded", "cached":
        with pytest.warns(UserWarning, match=notice):
            assert read_structure("af:P0DTC2").sequence == "SSG"
    with warnings.catch_warnings(action="default"):
        assert command("align", "af:P0DTC2", "af:P0DTC2").err.startswith(
            f"lovoalign-dfo: {notice}\n"
        )
    with pytest.raises(LovoAlignError, match="no model AF-P0DTC2-F1, but it has af:00000003658"):
        read_structure("af:P0DTC2-F1")


def test_of_several_other_models_none_is_chosen(server):
    serve_models(server, "P0DTC2", {f"AF-000000036584031{k}-model_v1.cif": "SER" for k in "45"})
    with pytest.raises(LovoAlignError, match="has af:0000000365840314, af:0000000365840315"):
        read_structure("af:P0DTC2")


def busy(retry_after):
    def answer(handler):
        handler.send_response(429)
        handler.send_header("Retry-After", retry_after)
        handler.end_headers()

    return answer


@pytest.mark.parametrize(
    ("header", "pause"), [("7", 7), ("Thu, 01 Jan 1970 00:02:00 GMT", 20), ("soon", 0), ("-3", 0)]
)
def test_a_busy_server_sets_the_pause(server, monkeypatch, header, pause):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, time=lambda: 100, monotonic=lambda: 0)
    monkeypatch.setattr(fetching, "time", clock)
    server.answers["/1abc.cif.gz"] = [busy(header), PACKED]
    assert read_structure("pdb:1abc").sequence == "AGSK"
    assert pauses == [pause]


def test_a_long_pause_is_left_to_the_user(server):
    server.answers["/1abc.cif.gz"] = [busy("3600"), PACKED]
    with pytest.raises(LovoAlignError, match="429 and asks to wait 3600 s"):
        read_structure("pdb:1abc")


def test_a_mirror_may_answer_403_for_an_absent_file(server):
    server.absent = 403
    server.answers["/1abc.pdb"] = server.answers["/AF-P69905-F1-model_v12.pdb"] = [DIMER]
    assert read_structure("pdb:1abc").sequence == read_structure("af:P69905").sequence == "AGSK"
    with pytest.raises(LovoAlignError, match="403, so it lacks the entry or refuses access"):
        read_structure("pdb:2abc")
