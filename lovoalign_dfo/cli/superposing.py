"""Making ready the folder that --superposed names, before any work."""

from collections.abc import Sequence

from lovoalign_dfo.cli.output_checks import check_outputs
from lovoalign_dfo.database.inputs.collector import Collector
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.report.superposed_folder import SuperposedFolder


def superposed_folder(
    path: str, store: Store, entries: Sequence[int], collector: Collector
) -> SuperposedFolder:
    """With a file for each of these entries. Raises if one of those files is precious."""
    names = list(store.names())
    folder = SuperposedFolder(path, (names[entry] for entry in entries))
    collector.input_files.check_none_is(folder.paths)
    folder.create()
    check_outputs([*collector.outputs, *folder.paths], [])
    note_missing_atoms(store, entries, collector)
    return folder


def note_missing_atoms(store: Store, entries: Sequence[int], collector: Collector) -> None:
    if not all(map(store.originals.get, entries)):
        collector.progress.note(
            "a database keeps only the aligned atoms; to write whole structures, give their files"
        )
