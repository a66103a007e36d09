"""The entries of a Foldseek or Foldcomp database, under the ids that they have there."""

import os
from collections.abc import Iterator

from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.records import Entry, encode
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.foreign.reading import is_foldseek, read_foreign
from lovoalign_dfo.inputs.ids import joined
from lovoalign_dfo.inputs.reading_flags import refuse_flags_on_database
from lovoalign_dfo.structure.selecting import ReadOptions


def foreign_entries(
    source: InputFile, options: ReadOptions, progress: Progress
) -> Iterator[list[Entry]]:
    """File by file. An entry's source is DATABASE/STEM, where a chain's id is STEM_CHAIN."""
    if is_foldseek(source.path):
        refuse_flags_on_database(options, source.path)
    database = os.path.abspath(source.path)
    for stem, chains in read_foreign(source.path, source.selection, options, progress):
        if len(chains) > 1 and not chains[0].name.startswith(f"{stem}_"):
            stem = chains[0].name.rpartition("_")[0] or stem
        origin = os.path.join(database, stem)
        if options.as_complex and len(chains) > 1:
            yield [encode(joined(chains), stem, origin)]
        else:
            yield [encode(chain, chain.name, origin) for chain in chains]
