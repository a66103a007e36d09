"""Several database files as one store, in which nothing is copied."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

from lovoalign_dfo.common.files import InputFiles
from lovoalign_dfo.database.store import Store

# How to open a member on a worker, as a function and its arguments, and its number of blocks.
_Recipe = tuple[Callable[..., Store], tuple[Any, ...], int]


class StoreUnion(Store):
    """The entries of several open databases, one after another. Their ids need not be distinct.

    Its `path` is that of the first member, and its `version` the earliest among them; each block
    has its own.

    Args:
        members: The databases, each of which has a path.
        origin: What messages call them together.
        n_blocks: How many of each one's blocks to take; by default all.
    """

    def __init__(
        self, members: Sequence[Store], origin: str, n_blocks: Sequence[int] | None = None
    ) -> None:
        self.members = members
        self._n_blocks = n_blocks or [len(member.blocks) for member in members]
        self.origin = origin
        self.path = members[0].path
        self.version = min(member.version for member in members)
        self.identity = hash(tuple(member.identity for member in members))
        self.size = sum(member.size for member in members)
        parts = zip(members, self._n_blocks, strict=True)
        self.blocks = [block for member, count in parts for block in member.blocks[:count]]
        self.block_starts = [0, *accumulate(map(len, self.blocks))]
        self._member_ends = [self.block_starts[end] for end in accumulate(self._n_blocks)]
        self.originals = {}
        self.input_files = InputFiles()
        self._cache = {}

    def __reduce__(self) -> tuple[Any, ...]:
        parts = zip(self.members, self._n_blocks, strict=True)
        recipes = tuple((*member.__reduce__(), count) for member, count in parts)
        return _open_on_worker, (recipes, self.origin)

    def member_of(self, index: int) -> Store:
        """Return the database that holds the entry at an index."""
        return self.members[bisect_right(self._member_ends, index)]


def members_of(store: Store) -> Sequence[Store]:
    """Return the databases of a union, or any other store alone."""
    return store.members if isinstance(store, StoreUnion) else [store]


@lru_cache(maxsize=2)
def _open_on_worker(recipes: tuple[_Recipe, ...], origin: str) -> StoreUnion:
    """Reopen a pickled union, without the blocks that have been added to its members since.

    Those would shift the indices of the entries after them.
    """
    members = [reopen(*arguments) for reopen, arguments, _ in recipes]
    return StoreUnion(members, origin, [count for _, _, count in recipes])
