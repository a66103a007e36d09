"""The benchmark of sites: all-atom HOMSTRAD chains, and sites that are conserved in a family."""

import csv
import tarfile
import zlib
from pathlib import Path
from typing import NamedTuple

from lovoalign_dfo import Database
from scripts.datasets.sets import data_folder


class Chain(NamedTuple):
    family: str
    topologies: frozenset[str]

    @property
    def is_held_out(self) -> bool:
        """Whether its family is among the half that nothing is fitted on."""
        return bool(zlib.crc32(self.family.encode()) % 2)


class ConservedSite(NamedTuple):
    query: str
    residues: list[str]
    mates: dict[str, list[str]]
    """The equivalent residues in other chains of the query's family."""


def load_chains() -> dict[str, Chain]:
    return {
        row["id"]: Chain(row["family"], frozenset(row["topologies"].split()))
        for row in _rows("chains.tsv")
    }


def load_sites() -> list[ConservedSite]:
    sites = []
    for row in _rows("sites.tsv"):
        mates = (mate.split(":") for mate in row["mates"].split())
        equivalents = {name: residues.split(",") for name, residues in mates}
        sites.append(ConservedSite(row["query"], row["residues"].split(","), equivalents))
    return sites


def unpack(folder: Path) -> Database:
    """Put the chains in `folder`/chains, and a database of them beside it, if not done yet."""
    path = folder / "sites.db"
    if path.exists():
        return Database(path)
    with tarfile.open(data_folder() / "bench" / "sites" / "chains.tar.xz") as archive:
        archive.extractall(folder / "chains", filter="data")
    return Database.create(path, folder / "chains", sites=True, threads=1)


def _rows(name: str) -> list[dict[str, str]]:
    with (data_folder() / "bench" / "sites" / name).open(newline="") as table:
        return list(csv.DictReader(table, delimiter="\t"))
