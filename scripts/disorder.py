"""Generated disorder: coil, lone helices, and chains whose domains lie on such linkers."""

import numpy as np
from benchmark_sets import Domain
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

STEP = 3.8  # Å between consecutive C-alpha atoms
MIN_DISTANCE = 4.0  # Å between a new piece and the chain before it
ATTEMPTS = 12  # to place a piece without a clash
CONTACT = 10.0  # Å
MIN_DOMAIN = 35  # residues
HELIX = (91.0, 50.0)  # degrees: the angle at a C-alpha atom, and the dihedral of four
LOOSE_AMINO_ACIDS = list("SSSPPPGGEEEKKAADDQTRNLV")


def trace(angles: np.ndarray, dihedrals: np.ndarray) -> np.ndarray:
    """C-alpha positions from the angles at them and the dihedrals, in degrees."""
    turns = Rotation.from_euler("XZ", np.column_stack([dihedrals, 180 - angles]), degrees=True)
    frame, steps = np.eye(3), []
    for turn in turns.as_matrix():
        frame = frame @ turn
        steps.append(STEP * frame[:, 0])
    return np.cumsum(steps, axis=0)


def coil(length: int, rng: np.random.Generator) -> np.ndarray:
    """From a freely turning walk to the extended ribbon of a predicted model, at random."""
    angles = rng.normal(rng.uniform(105, 130), rng.uniform(5, 20), length).clip(80, 160)
    return trace(angles, rng.normal(rng.uniform(190, 250), rng.choice([40, 80, 360]), length))


def helix(length: int, rng: np.random.Generator) -> np.ndarray:
    return trace(rng.normal(HELIX[0], 1.5, length), rng.normal(HELIX[1], 3, length))


def joined(pieces: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """One chain: each piece begins a step from the last one's end, turned at random."""
    chain = pieces[0]
    for piece in pieces[1:]:
        tree = KDTree(chain)
        turns = Rotation.random(ATTEMPTS, rng)
        start = piece[0] - STEP * _unit(piece.mean(axis=0) - piece[0])
        placed = [turn.apply(piece - start) + chain[-1] for turn in turns]
        clashes = [np.sum(tree.query(each[1:])[0] < MIN_DISTANCE) for each in placed]
        chain = np.vstack([chain, placed[int(np.argmin(clashes))]])
    return chain


def domain_starts(coords: np.ndarray, count: int) -> list[int]:
    """Where to cut a chain into `count` stretches, one cut at a time across the fewest contacts."""
    first, second = KDTree(coords).query_pairs(CONTACT, output_type="ndarray").T
    starts = [0]
    for _ in range(count - 1):
        choices = []
        for start, stop in zip(starts, [*starts[1:], len(coords)], strict=True):
            inside = (first >= start) & (second < stop)
            for cut in range(start + MIN_DOMAIN, stop - MIN_DOMAIN + 1):
                crossing = np.sum(inside & (first < cut) & (second >= cut))
                choices.append((crossing / ((cut - start) * (stop - cut)) ** 0.43, cut))
        if choices:
            starts = sorted([*starts, min(choices)[1]])
    return starts


def loosened(chain: Domain, rng: np.random.Generator, make=coil) -> tuple[Domain, np.ndarray]:
    """The chain with tails and linkers as long as itself in all, and which residues those are."""
    starts = domain_starts(chain.coords, len(chain.label.split()))
    lengths = 3 + rng.multinomial(len(chain.coords), rng.dirichlet(np.full(len(starts) + 1, 3)))
    pieces, sequence, is_loose = [], "", []
    for k, length in enumerate(lengths):
        pieces.append(make(length, rng))
        sequence += "".join(rng.choice(LOOSE_AMINO_ACIDS, length))
        is_loose += [True] * length
        if k < len(starts):
            domain = slice(starts[k], [*starts, None][k + 1])
            pieces.append(chain.coords[domain])
            sequence += chain.sequence[domain]
            is_loose += [False] * len(pieces[-1])
    return chain._replace(coords=joined(pieces, rng), sequence=sequence), np.array(is_loose)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
