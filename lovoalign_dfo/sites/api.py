"""`search_site`, and the job that takes a site and a collection to their matches."""

import math
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.common.text import chain_label, one_line
from lovoalign_dfo.database.records import NUCLEIC, stem_of_id
from lovoalign_dfo.database.store import RELEASE_INTERVAL, Store
from lovoalign_dfo.database.union import StoreUnion, members_of
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.database import Database
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.searching.databases import open_in_place
from lovoalign_dfo.sites.fits import fit_matches
from lovoalign_dfo.sites.matching import Found, PreparedSite, SiteLimits
from lovoalign_dfo.sites.query import MIN_RESIDUES, Site, read_site
from lovoalign_dfo.sites.result import SiteMatch
from lovoalign_dfo.sites.scan import scan_tasks
from lovoalign_dfo.sites.significance import type_frequencies
from lovoalign_dfo.sites.subsets import seed_triples
from lovoalign_dfo.sites.tuples import MAX_ABANDONED
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.transform import Transform

_MAX_RMSD = 5.0  # Å; beyond it nearly any residues match
_MAX_WHOLE = 6  # residues; by default a match of a larger site needs that many, or a third
_MAX_SEEDS = 600
_COMMON_FREQUENCY = 0.1  # that of the commonest amino acid
_MAX_EXCESS = 1e6  # candidates over those of common types: as for six residues of any type
_NARROWER = "allow fewer types, lower --max-rmsd or --max-e-value, or raise --min-residues"
_TRACE = "trace"

_Item = TypeVar("_Item")


def search_site(
    query: Any,
    database: Any,
    *,
    around: str | None = None,
    allow: Mapping[str | int, str] | Iterable[str] | str | None = None,
    min_residues: int | None = None,
    max_rmsd: float = 2.0,
    max_e_value: float = 20.0,
    max_hits: int = 1000,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> list[SiteMatch]:
    """Search a collection for a site of a few residues, in any fold and any order along the chain.

    Args:
        query: A file with a selection of 3 to 40 amino acids, such as "4cha.pdb:B:57,102,C:195",
            or a `Structure` of them.
        database: A collection, as `align_many` takes it. A `Database` that was made with
            `sites=True` is the quickest. Any other database has only C-alphas, which is weaker.
        around: Take the query's residues around this ligand or metal, such as "ATP" or "C:301".
        allow: Other types that residues may match, as {102: "DE"} or "102=DE,B:57=HN". X is any.
        min_residues: The fewest residues of a match. By default all of a site of up to six, and of
            a larger one a third, but at least six.
        max_rmsd: Leave out matches with a higher RMSD, in Å.
        max_e_value: Leave out weaker matches.
        max_hits: The most matches to return.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, min_plddt, marked: As for `align_many`. They apply to both inputs.

    Returns:
        Every separate match, best first. One may span the chains of a file.

    Raises:
        LovoAlignError: The site lacks a residue or its atoms, or would match almost anywhere.

    Warns:
        UserWarning: Some entries have only C-alphas, or there are more than `max_hits` matches.

    Examples:
        >>> from lovoalign_dfo import search_site
        >>> matches = search_site("structures/1ldm_A.pdb:A:193,166,169", "structures")
        >>> [(each.target, each.residues, round(each.rmsd, 1)) for each in matches[:2]]
        [('1ldm_A', ('A:193', 'A:166', 'A:169'), 0.0), ('1bdm_A', ('A:186', 'A:158', 'A:161'), 0.3)]
    """
    options = ReadOptions(None, min_plddt, marked, model, assembly)
    run = python_run(options, threads, scheduler, on_error)
    site = read_site(query, around, allow, run)
    limits = checked_limits(site, min_residues, max_rmsd, max_e_value, max_hits)
    with run.executor:
        return SiteJob(site, database, limits, run).search()


def checked_limits(
    site: Site, min_residues: Any, max_rmsd: Any, max_e_value: Any, max_hits: Any
) -> SiteLimits:
    """Check the options of a search for a site, and refuse one that would match without end."""
    size, name = len(site.types), site.structure.name
    if min_residues is None:
        min_residues = max(min(size, _MAX_WHOLE), math.ceil(size / 3))
    if not (isinstance(min_residues, Integral) and MIN_RESIDUES <= int(min_residues) <= size):
        raise LovoAlignError(
            f"--min-residues must be from {MIN_RESIDUES} to the site's {size}, not {min_residues!r}"
        )
    if not (isinstance(max_rmsd, Real) and 0 < float(max_rmsd) <= _MAX_RMSD):
        raise LovoAlignError(
            f"the highest RMSD must be above 0 and at most {_MAX_RMSD:g} Å, not {max_rmsd!r}"
        )
    if not (isinstance(max_e_value, Real) and float(max_e_value) > 0):
        raise LovoAlignError(f"the highest E-value must be above 0, not {max_e_value!r}")
    if not (isinstance(max_hits, Integral) and int(max_hits) > 0):
        raise LovoAlignError(f"the most hits must be 1 or more, not {max_hits!r}")
    if np.maximum(type_frequencies(site.types) / _COMMON_FREQUENCY, 1).prod() > _MAX_EXCESS:
        raise LovoAlignError(
            f"{name}: with so many types allowed, the site would match without end; allow fewer, "
            "or for a shape of any sequence use `search`"
        )
    least = int(min_residues)
    if least < size and len(seed_triples(site.structure.coords, least)) > _MAX_SEEDS:
        raise LovoAlignError(
            f"{name}: {least} of {size} residues would match almost anywhere; raise "
            "--min-residues, or choose fewer residues"
        )
    return SiteLimits(least, float(max_rmsd), float(max_e_value), int(max_hits))


class SiteJob:
    """One search for a site. The collection is read when it is made.

    Attributes:
        matches: Those of the finished search, best first.
        found: The same, with the places of their residues in `store`.
    """

    def __init__(self, site: Site, targets: Any, limits: SiteLimits, run: Run) -> None:
        self.site = site
        self.limits = limits
        self.run = run
        of_targets = run.for_targets()
        of_targets = replace(of_targets, options=replace(of_targets.options, sites=True))
        self._stays_open = isinstance(targets, Database)
        self.store = _open(targets, of_targets)
        tables = (block.table for block in self._releasing(self.store.blocks, RELEASE_INTERVAL))
        columns = zip(
            *((each["length"].copy(), each["flags"].copy()) for each in tables), strict=True
        )
        lengths, self._flags = map(np.concatenate, columns)
        n_residues = int(lengths[self._flags & NUCLEIC == 0].sum(dtype=np.int64))
        self._prepared = PreparedSite(site, limits, n_residues)
        self.matches: list[SiteMatch] = []
        self.found: list[Found] = []

    def search(self) -> list[SiteMatch]:
        """Run the search, and return its matches."""
        best, max_hits = self._scan(), self.limits.max_hits
        if len(best) > max_hits:
            self.run.tell("site", f"only the best {max_hits:,} matches are given; see --max-hits")
        self.found = best[:max_hits]
        fits = {kind: self._fits(kind) for kind in {each.kind for each in self.found}}
        found = self._releasing(self.found, RELEASE_INTERVAL)
        self.matches = [self._match(each, *next(fits[each.kind])) for each in found]
        if isinstance(self.store, StoreUnion):
            databases = [self.store.member_of(each.entries[0]).origin for each in self.found]
            self.matches = _told_apart(self.matches, databases)
        return self.matches

    def _scan(self) -> list[Found]:
        """Pass over the store, and return its best matches: one more than are wanted, at most."""
        store, run, most = self.store, self.run, self.limits.max_hits + 1
        best: list[Found] = []
        n_abandoned, has_traces = 0, False
        run.progress.begin("entries", len(store))
        for result in self._releasing(
            run.executor(scan_tasks(self._prepared, store, self._flags)), 1
        ):
            if (n_abandoned := n_abandoned + len(result.abandoned)) > MAX_ABANDONED:
                name = self.site.structure.name
                raise LovoAlignError(f"{name}: the site would match without end; {_NARROWER}")
            for name in map(store.name, result.abandoned):
                run.progress.skip(
                    LovoAlignError(f"{name}: has too many matches to list; {_NARROWER}")
                )
            has_traces |= result.has_traces
            best += result.found
            if len(best) > 2 * most:
                best = sorted(best, key=_rank)[:most]
            run.progress.advance(result.n_entries)
        if has_traces:
            run.tell(
                "site",
                f"{store.origin}: has entries with only C-alphas. Their backbone is estimated and "
                "they have no functional atoms, so the search is weaker and finds no convergent "
                "site; make a database from all-atom files, with `db create --sites`",
            )
        return sorted(best, key=_rank)[:most]

    def _releasing(self, items: Iterable[_Item], interval: int) -> Iterator[_Item]:
        """Yield some items, and now and then drop the store's pages, so that memory stays flat.

        An open `Database` keeps them, since it may be searched again.
        """
        for count, item in enumerate(items, 1):
            yield item
            if count % interval == 0 and not self._stays_open:
                for member in members_of(self.store):
                    member.release_pages()

    def _fits(self, kind: str) -> Iterator[tuple[Transform, float]]:
        """Fit the site on each match of one kind, and yield the motions and RMSDs in order."""
        search = self._prepared.searches[kind]
        pattern = search.pattern
        found = [each for each in self.found if each.kind == kind]
        points, swaps = np.array([each.points for each in found]), [each.swaps for each in found]
        is_matched = np.array([list(map(bool, each.residues)) for each in found])
        rotations, translations, rmsds = fit_matches(
            pattern.points + search.origin,
            pattern.partners(points.astype(float), np.array(swaps)),
            pattern.is_point & is_matched[..., None],
        )
        return zip(map(Transform, rotations, translations), rmsds.tolist(), strict=True)

    def _match(self, found: Found, transform: Transform, rmsd: float) -> SiteMatch:
        """Give a match the labels that its residues have in their entries."""
        entries = found.entries
        labels = {entry: self.store.residue_labels(entry) for entry in entries}

        def residue(entry: int, position: int) -> str:
            chain_ids, residue_ids = labels[entry]
            return f"{chain_name(chain_ids[position])}:{one_line(residue_ids[position])}"

        name = self.store.name(entries[0])
        if len(entries) > 1:
            chains = dict.fromkeys(chain for chain_ids, _ in labels.values() for chain in chain_ids)
            stem = stem_of_id(name, self.store.label(entries[0])[1])
            name = f"{stem}:{','.join(map(chain_label, chains))}"
        return SiteMatch(
            self.site.name,
            name,
            max(math.exp(min(found.log_e_value, 700.0)), sys.float_info.min),
            rmsd,
            _TRACE if found.is_estimated else found.kind,
            tuple(place and residue(*place) for place in found.residues),
            found.sequence,
            transform,
        )


def _open(targets: Any, run: Run) -> Store:
    """Return a collection as a store. An open `Database` is not opened and checked again."""
    if not isinstance(targets, Database):
        return read_store(open_in_place(targets, run), run)
    run.protect([os.fspath(targets)])
    run.refuse_flags_on_database(os.fspath(targets))
    return targets._store


def _told_apart(matches: list[SiteMatch], databases: list[str]) -> list[SiteMatch]:
    """Give the id DATABASE:ID to each match whose id has matches in several databases."""
    pairs = list(zip(matches, databases, strict=True))
    counts = Counter(name for name, _ in {(match.target, database) for match, database in pairs})
    return [
        replace(match, target=f"{database}:{match.target}") if counts[match.target] > 1 else match
        for match, database in pairs
    ]


def _rank(found: Found) -> float:
    return found.log_e_value
