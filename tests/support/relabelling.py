"""The same atoms under other labels, as other programs would write them.

Each function takes a list of `decoys.Residue` and a random generator, and returns a new list. A
ligand stays a ligand, and goes with its chain's id.
"""

import string
from dataclasses import replace

import numpy as np

from .decoys import chains_of

BACKBONE = ("N", "CA", "C", "O")


def _free_id(residues):
    used = {each.chain for each in residues}
    return next(
        name for name in string.ascii_uppercase + string.ascii_lowercase if name not in used
    )


def _polymer(residues, chain):
    return [each for each in residues if each.chain == chain and not each.is_ligand]


def renumbered(residues, rng):
    """Each chain counts on from a number of its own, across its missing loops too."""
    counters = {}
    for each in residues:
        if each.chain not in counters:
            counters[each.chain] = iter(range(int(rng.integers(-9, 300)), 9999))
    in_order = sorted(residues, key=lambda each: each.is_ligand)
    return [replace(each, label=f"{next(counters[each.chain]):4} ") for each in in_order]


def reordered(residues, rng):
    order = rng.permutation(chains_of(residues)).tolist()
    return sorted(
        residues, key=lambda each: (each.is_ligand, [*order, each.chain].index(each.chain))
    )


def merged(residues, rng, name=None):
    """Two or more chains follow each other under one id, with no TER and one numbering."""
    chains = rng.permutation(chains_of(residues)).tolist()
    chosen = chains[: rng.integers(min(2, len(chains)), len(chains) + 1)]
    name = chosen[0] if name is None else name
    together = [each for chain in chosen for each in _polymer(residues, chain)]
    together += [each for each in residues if each.is_ligand and each.chain in chosen]
    others = [each for each in residues if each.chain not in chosen]
    name = _free_id(residues) if any(each.chain == name for each in others) else name
    return renumbered([replace(each, chain=name) for each in together] + others, rng)


def blanked(residues, rng):
    return merged(residues, rng, name=" ")


def split(residues, rng):
    """A chain's tail has an id of its own, from a missing loop on or from any residue."""
    chain = max((_polymer(residues, name) for name in rng.choice(chains_of(residues), 2)), key=len)
    centres = np.array([each.coords[min(1, len(each.coords) - 1)] for each in chain])
    breaks = np.flatnonzero(np.linalg.norm(np.diff(centres, axis=0), axis=1) > 9) + 1
    at_break = len(breaks) and rng.random() < 0.5
    tail = set(map(id, chain[rng.choice(breaks) if at_break else rng.integers(1, len(chain)) :]))
    name = _free_id(residues)
    return [replace(each, chain=name) if id(each) in tail else each for each in residues]


def with_placeholders(residues, rng):
    """One protein chain is a bare backbone of Gly, Ala or UNK, perhaps around a fixed motif."""
    proteins = [name for name in chains_of(residues) if "CA" in _polymer(residues, name)[0].atoms]
    chain = _polymer(residues, rng.choice(proteins))
    motif = int(rng.integers(len(chain)))
    hidden = set(map(id, chain[:motif] + chain[motif + rng.choice([0, len(chain) // 8]) :]))
    name = str(rng.choice(["GLY", "ALA", "UNK"]))

    def backbone(residue):
        rows = [k for k, atom in enumerate(residue.atoms) if atom in BACKBONE]
        return replace(residue.take(rows), name=name)

    return [backbone(each) if id(each) in hidden else each for each in residues]


CHAIN_CHANGES = (merged, split, blanked, reordered, renumbered)


def relabelled(residues, rng, count=3):
    """The result of a few changes of chain ids, order and numbers, drawn at random."""
    for index in rng.integers(len(CHAIN_CHANGES), size=count):
        residues = CHAIN_CHANGES[index](residues, rng)
    return residues
