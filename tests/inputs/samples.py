"""Small like chains, and the commands that take a collection."""

import re
from pathlib import Path

import gemmi
from database.samples import moved, pdb_text, rows, walk


def column(name, table):
    return {row[name] for row in rows(table)}


def stored_ids(command):
    return column("id", command("db", "info", "out", "--entries").out)


def listed_names(page):
    """The rows of a page's list. That of `domains` has even the entries with no domain."""
    return set(re.findall(r'<td><button type="button" tabindex="-1">(.*?)</button>', page))


# The arguments after the collection, and how to find the entries' ids in what was written.
COMMANDS = {
    "batch": ("reference.pdb -o out", lambda _: column("mobile", Path("out").read_text())),
    "search": ("reference.pdb -o out", lambda _: column("query", Path("out").read_text())),
    "compare": ("reference.pdb -o out", lambda _: column("model", Path("out").read_text())),
    "cluster": ("-o out", lambda _: column("member", Path("out").read_text())),
    "multiple": ("--member-table out", lambda _: column("name", Path("out").read_text())),
    "domains": ("--html out", lambda _: listed_names(Path("out").read_text("utf-8"))),
    "db create": ("-o out", stored_ids),
}


def chain(seed):
    return pdb_text(A=moved(walk(0, 60), seed, noise=0.3))


def as_cif(text):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    return structure.make_mmcif_document().as_string()
