"""`align_many`: a batch from Python."""

from collections.abc import Iterable, Iterator
from typing import Any

from lovoalign_dfo.alignment.options import (
    AlignOptions,
    BoundsChoice,
    PairsChoice,
    ScoreChoice,
)
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.batch.job import BatchJob, BatchSettings
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import python_run
from lovoalign_dfo.structure.selecting import ReadOptions


def align_many(
    mobiles: Any = None,
    targets: Any = None,
    *,
    pair_list: Any = None,
    min_tm_score: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    score: ScoreChoice = "tm",
    mode: str = "sequential",
    effort: str = "default",
    pairs: PairsChoice = None,
    bounds: BoundsChoice = None,
    gap: float | None = None,
    d0: float | None = None,
    length: float | str | None = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Iterator[Alignment]:
    """Align each of `mobiles` with each of `targets`, or with each later one of `mobiles`.

    The inputs are read at once, and the pairs are aligned as the results are taken. These come in
    a fixed order, mobile by mobile, and their structures are named by the entries' ids. A result
    reads its files again when it is written, to have all their atoms.

    Args:
        mobiles, targets: A collection: the path of a structure, a folder, a tar or zip archive or
            a list file; a `Database`; anything that `align` takes; an iterable of those; or a
            mapping from ids to what `align` takes. Each chain of a file is an entry, or in mode
            "complex" each file.
        pair_list: Align only these: the path of a file of two columns, or an iterable of pairs.
            Each side is an id or an index in its collection, or anything that `align` takes.
        min_tm_score: Keep a result only if its higher TM-score, to six decimals, is at least this.
        threads: By default, one for each core that may be used.
        scheduler: Run on Dask: a scheduler's address, its .json file, or a `Client`.
        on_error: Called with the error of each input or pair that is skipped; it may raise. By
            default each is a warning.
        score, mode, effort, pairs, bounds, gap, d0, length: As for `align`.
        model, assembly, atom, min_plddt, marked: As for `read_structure`, for every input. They
            are refused for a database, a `Structure` or an array, which have been read already.

    Raises:
        LovoAlignError: The options cannot be used, or a collection has nothing readable.
    """
    options = AlignOptions(score, mode, effort, pairs, bounds, gap, d0, length)
    settings = BatchSettings(options, min_tm_score)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly, as_complex=mode == "complex")
    run = python_run(reading, threads, scheduler, on_error)
    job = BatchJob(mobiles, targets, pair_list, settings, run)

    def results() -> Iterator[Alignment]:
        with run.executor:
            for outcome in job.outcomes():
                for failure in outcome.failures:
                    run.progress.skip(LovoAlignError(failure))
                yield from (result for _, result in job.whole_results(outcome))

    return results()
