"""No kernel is compiled a second time for the read-only arrays of a database's structures."""

import sys

import pytest
from database.samples import moved, pdb_text, walk
from numba.core.dispatcher import Dispatcher

import lovoalign_dfo as lovo
from lovoalign_dfo.alignment.options import MODES


def aligned(entries, **options):
    return lovo.align(*entries[:2], **options).to_dict()


JOBS = {
    **{mode: lambda entries, mode=mode: aligned(entries, mode=mode) for mode in MODES},
    "by sequence": lambda entries: aligned(entries, pairs="sequence"),
    "batch": lambda entries: list(lovo.align_many(entries, entries[0])),
    "search": lambda entries: list(lovo.search(entries[0], entries)),
    "multiple": lambda entries: lovo.align_multiple(entries).to_dict(),
    "cluster": lambda entries: lovo.cluster(entries, max_rmsd=5.0),
    "compare": lambda entries: lovo.compare(*entries[:2]),
    "fit": lambda entries: lovo.fit_ensemble(entries, scan=True),
}


def kernels_with_read_only_coordinates():
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("lovoalign_dfo")]
    return {
        name
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, Dispatcher)
        for signature in value.signatures
        if any(str(each).startswith("readonly array(float64, 2d") for each in signature)
    }


@pytest.mark.parametrize("job", JOBS)
def test_kernels_get_writable_coordinates(tmp_path, job):
    texts = [pdb_text("LEU", A=moved(walk(0, 60), seed, noise=0.3)) for seed in range(3)]
    entries = list(lovo.Database.create(tmp_path / "db", texts))
    assert not entries[0].coords.flags.writeable
    JOBS[job](entries)
    assert not kernels_with_read_only_coordinates()
