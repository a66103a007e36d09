"""From a command's reading flags to the collectors of its inputs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from lovoalign_dfo.cli.read_options import read_options
from lovoalign_dfo.common.parallel import thread_count
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.inputs.reading_flags import given_flags
from lovoalign_dfo.structure.selecting import ReadOptions


def collector_for(
    flags: Mapping[str, Any], progress: Progress, outputs: Iterable[str | None] = ()
) -> Collector:
    """`flags` holds a command's parameters by name: the reading flags and `threads`."""
    written = [output for output in outputs if output is not None]
    return Collector(progress, thread_count(flags["threads"]), read_options(flags), written)


def collectors_by_role(
    collector: Collector, filter_only: str | None
) -> tuple[Collector, Collector]:
    """Those of the queries and of the targets."""
    plain = replace(collector, options=ReadOptions(as_complex=collector.options.as_complex))
    if filter_only is None:
        if given_flags(collector.options):
            advice = "; of two inputs, --filter-only query or target gives the reading flags to one"
            collector = replace(collector, advice=advice)
        return collector, collector
    if filter_only in ("query", "mobile"):
        return collector, plain
    if filter_only == "target":
        return plain, collector
    raise LovoAlignError(f"--filter-only must be query, mobile or target, not {filter_only!r}")
