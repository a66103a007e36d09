"""`lovoalign-dfo db`: making and inspecting databases."""

from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import REQUIRED, argument, option
from lovoalign_dfo.cli.progress import ProgressDisplay, show_progress
from lovoalign_dfo.common.text import counted, one_line

_DATABASE = argument("DB", "The database.")
_OUTPUT = option("-o --output DB", "The database to write.", default=REQUIRED)
_INPUTS = argument(
    "INPUTS...", "Structure files, folders, tar or zip archives, lists of files or other databases."
)
_PATTERNS = argument("[IDS]...", "Ids, or patterns such as '1abc:*'.", default=None)


def create(
    *,
    inputs: list[str] = _INPUTS,
    output: str = _OUTPUT,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
    sites: bool = option(
        "--sites", "Also store the backbone and side chains, for `site`. It triples the size."
    ),
    computing: flags.Computing,
) -> None:
    """Make a database with an entry for each chain, or with --by-domain for each domain.

    Input that cannot be read is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo db create folder/ more.tar.gz -o known.db
    """
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.inputs.database import create_store
    from lovoalign_dfo.report.plan import check_outputs

    check_outputs([output], inputs, as_database=True)
    read_as = replace(read_options(reading, by_domain=by_domain), sites=sites)
    with show_progress() as display, running(display, read_as, computing) as run:
        create_store(output, inputs, run)
    display.finish(f"{output}: {_counted_entries(_entry_count(output))}")


def add(
    *,
    database: str = _DATABASE,
    inputs: list[str] = _INPUTS,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
    computing: flags.Computing,
) -> None:
    """Add entries to a database. If it is interrupted, none is added.

    Input that cannot be read is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo db add known.db new_models/
    """
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.inputs.database import add_to_store

    before = _entry_count(database)
    read_as = read_options(reading, by_domain=by_domain)
    with show_progress() as display, running(display, read_as, computing) as run:
        add_to_store(database, inputs, run)
    after = _entry_count(database)
    display.finish(f"{database}: {_counted_entries(after - before)} added, {after:,} in all")


def subset(
    database: str = _DATABASE,
    output: str = _OUTPUT,
    names: list[str] | None = _PATTERNS,
    id_list: str | None = option(
        "--ids FILE", "A file of ids, one a line, or a table of hits or entries."
    ),
    min_length: int = option("--min-length N", "Leave out shorter entries.", default=1),
    max_length: int | None = option("--max-length N", "Leave out longer ones."),
) -> None:
    """Copy some entries into a new database.

    Examples:
        lovoalign-dfo db subset known.db '1abc:*' 2xyz -o part.db
        lovoalign-dfo db subset known.db --ids hits.tsv -o hits.db
    """
    from lovoalign_dfo.database.store import open_store
    from lovoalign_dfo.inputs.database import write_subset
    from lovoalign_dfo.inputs.lists import read_names
    from lovoalign_dfo.report.plan import check_outputs

    check_outputs([output], [database, id_list], as_database=True)
    store = open_store(database)
    listed = read_names(id_list, store.index_of.__contains__) if id_list else []
    indices = [store.index(name) for name in listed]
    for pattern in names or []:
        # An entry's exact id is never a pattern. `index` raises if nothing matched.
        candidates = [] if pattern in store.index_of else store.index_of.items()
        matches = [index for name, index in candidates if fnmatchcase(name, pattern)]
        indices += matches or [store.index(pattern)]
    longest = float("inf") if max_length is None else max_length
    asked = indices if names or id_list else range(len(store))
    display = ProgressDisplay()
    write_subset(store, output, (k for k in asked if min_length <= store.lengths[k] <= longest))
    display.finish(f"{output}: {_entry_count(output):,} of {_counted_entries(len(store))}")


def upgrade(*, database: str = _DATABASE, computing: flags.Computing) -> None:
    """Rewrite a database of an earlier release with an index, or mend a damaged index.

    If it is interrupted, the database stays as it was. Earlier releases cannot open the new one.

    Examples:
        lovoalign-dfo db upgrade known.db
    """
    from lovoalign_dfo.common.parallel import Executor
    from lovoalign_dfo.inputs.database import upgrade_store

    with show_progress() as display, Executor(*computing) as executor:
        is_changed = upgrade_store(database, display, executor)
    outcome = "upgraded" if is_changed else "up to date already"
    display.finish(f"{database}: {_counted_entries(_entry_count(database))}, {outcome}")


def info(
    database: str = _DATABASE,
    entries: bool = option("--entries", "Print each entry's id, length, kind and file."),
) -> None:
    """Check all of a database for damage, and describe it.

    Examples:
        lovoalign-dfo db info known.db --entries
    """
    import numpy as np

    from lovoalign_dfo.database.records import NUCLEIC
    from lovoalign_dfo.database.sections import INDEX
    from lovoalign_dfo.database.store import open_store
    from lovoalign_dfo.report.columns import table_lines, tuple_columns

    store = open_store(database)
    store.check()
    if entries:
        rows = (
            (name, length, "nucleic" if marks & NUCLEIC else "protein", source)
            for (name, source, marks), length in zip(store.labels(), store.lengths, strict=True)
        )
        for line in table_lines(tuple_columns(id="", length="", kind="", source=""), rows):
            print(line, end="")
        return
    lengths = store.lengths if len(store) else np.zeros(1, int)
    is_indexed = all(INDEX in block.section_versions for block in store.blocks)
    facts = {
        "database": one_line(database),
        "format version": store.version,
        "entries": len(store),
        "nucleic acids": np.count_nonzero(store.flags & NUCLEIC),
        "residues": lengths.sum(),
        "lengths": f"{lengths.min()} to {lengths.max()}, median {np.median(lengths):g}",
        "bytes": store.size,
        "index": "yes" if is_indexed else "no; `db upgrade` adds it",
        "sites": "yes" if store.has_sites else "no",
    }
    print("\n".join(f"{name + ':':16}{value}" for name, value in facts.items()))


def _entry_count(path: str) -> int:
    from lovoalign_dfo.database.store import open_store

    return len(open_store(path))


def _counted_entries(number: int) -> str:
    return counted(number, "entry", "entries")


COMMANDS: list[Callable[..., None]] = [create, add, subset, upgrade, info]
