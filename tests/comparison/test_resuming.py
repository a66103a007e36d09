import shutil
from pathlib import Path

import pytest
from support.campaign import write_campaign

from lovoalign_dfo.comparison.saved import SavedResults

FROZEN = Path(__file__).parents[1] / "database" / "frozen"
CAMPAIGN = "compare", "predictions", "backbones", "--rmsd", "binder=B@A", "--confidence"
OUTPUTS = "-o", "out/t.tsv", "--residue-table", "out/r.tsv", "--superposed", "out/on"
LOG, RESULTS = Path("out/t.tsv.checkpoint"), Path("out/t.tsv.checkpoint.jsonl")


@pytest.fixture
def interrupted(command, monkeypatch):
    """Runs a command in a small campaign, and stops it as Ctrl-C would after three results."""
    write_campaign(Path(), n_backbones=2, n_predictions=2)

    def run(*arguments):
        original, keys = SavedResults.put, []

        def put(self, key, value):
            if len(keys) == 3:
                raise KeyboardInterrupt
            keys.append(key)
            original(self, key, value)

        Path("out").mkdir()
        with monkeypatch.context() as patch:
            patch.setattr(SavedResults, "put", put)
            status, _, err = command(*arguments)
        assert (status, "--resume finishes it" in err) == (130, True)

    return run


def take_outputs():
    files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    shutil.rmtree("out")
    Path("out").mkdir()
    return files


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-9])


def replace_by(source):
    return lambda path: shutil.copy(source, path)


@pytest.mark.parametrize(
    ("path", "change", "n_kept"),
    [
        (LOG, Path.touch, 3),
        (LOG, cut_short, 2),
        (RESULTS, cut_short, 2),
        ("out/on/design_1_model_0.cif", Path.unlink, 2),
        ("backbones/design_1.pdb", replace_by("predictions/design_1/design_1_model_0.pdb"), 1),
        ("predictions/design_1/design_1_model_0.pdb", replace_by("backbones/design_1.pdb"), 2),
        ("predictions/design_1/a_new_one.pdb", replace_by("backbones/design_1.pdb"), 3),
    ],
)
def test_a_resumed_run_writes_what_a_whole_one_does(path, change, n_kept, command, interrupted):
    interrupted(*CAMPAIGN, *OUTPUTS)
    change(Path(path))
    status, out, err = command(*CAMPAIGN, *OUTPUTS, "--resume")
    assert (status, f"({n_kept} done before)" in err, "did not write" in err) == (0, True, False)
    resumed = take_outputs()
    whole = command(*CAMPAIGN, *OUTPUTS)
    assert out == whole.out
    assert err.count("\n") == whole.err.count("\n")  # The notices about saved results too.
    assert resumed == take_outputs()
    assert LOG not in resumed


def test_other_options_are_refused_and_cost_nothing(command, interrupted):
    interrupted(*CAMPAIGN, *OUTPUTS)
    status, _, err = command(*CAMPAIGN, *OUTPUTS, "--fit", "A", "--resume")
    assert (status, "differ from the earlier run's: fit;" in err) == (1, True)
    assert "(3 done before)" in command(*CAMPAIGN, *OUTPUTS, "--sort", "iptm", "--resume").err
    assert "has no checkpoint" in command(*CAMPAIGN, *OUTPUTS, "--resume").err


def test_a_consensus_resumes(command, interrupted):
    inputs = "predictions/design_1", "backbones/design_1.pdb"
    arguments = "compare", "--consensus", *inputs, "-o", "out/t.tsv", "--matrix", "out/m.tsv"
    interrupted(*arguments)
    assert command(*arguments, "--resume").status == 0
    resumed = take_outputs()
    command(*arguments)
    assert resumed == take_outputs()


def test_a_version_1_checkpoint_resumes(command, structures):
    shutil.copy(structures / "1hpv.pdb", ".")
    for path in FROZEN.glob("compare1.*"):
        shutil.copy(path, ".")
    arguments = "compare", "1hpv.pdb:A:1-20", "1hpv.pdb:B:1-20", "1hpv.pdb:A:1-20", "--fit", "A:1-9"
    resuming = "-o", "compare1.tsv", "--resume"
    assert "earlier run's: fit;" in command(*arguments[:-2], *resuming).err
    assert command(*arguments, *resuming).status == 0
    assert Path("compare1.tsv").read_text() == command(*arguments, "-o", "-").out
