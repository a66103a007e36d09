"""Generated disorder: coil, lone helices, and chains whose domains lie on such linkers."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from scripts.datasets.sets import Domain

STEP = 3.8  # Å between consecutive C-alpha atoms
MIN_DISTANCE = 4.0  # Å between a new piece and the chain before it
ATTEMPTS = 12  # to place a piece without a clash
CONTACT = 10.0  # Å
MIN_DOMAIN = 35  # residues
HELIX = (91.0, 50.0)  # degrees: the angle at a C-alpha atom, and the dihedral of four
DISORDERED_AMINO_ACIDS = list("SSSPPPGGEEEKKAADDQTRNLV")


def trace(angles: np.ndarray, dihedrals: np.ndarray) -> np.ndarray:
    """Build C-alpha positions from the angles at them and the dihedrals, in degrees."""
    turns = Rotation.from_euler("XZ", np.column_stack([dihedrals, 180 - angles]), degrees=True)
    frame, steps = np.eye(3), []
    for turn in turns.as_matrix():
        frame = frame @ turn
        steps.append(STEP * frame[:, 0])
    return np.cumsum(steps, axis=0)


def coil(length: int, rng: np.random.Generator) -> np.ndarray:
    """Generate a coil, anywhere from a freely turning walk to a predicted model's ribbon."""
    angles = rng.normal(rng.uniform(105, 130), rng.uniform(5, 20), length).clip(80, 160)
    return trace(angles, rng.normal(rng.uniform(190, 250), rng.choice([40, 80, 360]), length))


def helix(length: int, rng: np.random.Generator) -> np.ndarray:
    """Generate the C-alpha trace of a slightly irregular α-helix."""
    return trace(rng.normal(HELIX[0], 1.5, length), rng.normal(HELIX[1], 3, length))


def joined(pieces: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Join traces into one chain, turning each at random and avoiding clashes where possible."""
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
    """Cut a chain into `count` stretches across the fewest contacts, and return their starts."""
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


def with_disorder(chain: Domain, rng: np.random.Generator, make=coil) -> tuple[Domain, np.ndarray]:
    """Add tails and linkers that double a chain's length, and mark the residues that were added."""
    starts = domain_starts(chain.coords, len(chain.label.split()))
    lengths = 3 + rng.multinomial(len(chain.coords), rng.dirichlet(np.full(len(starts) + 1, 3)))
    pieces, sequence, is_disordered = [], "", []
    for k, length in enumerate(lengths):
        pieces.append(make(length, rng))
        sequence += "".join(rng.choice(DISORDERED_AMINO_ACIDS, length))
        is_disordered += [True] * length
        if k < len(starts):
            domain = slice(starts[k], [*starts, None][k + 1])
            pieces.append(chain.coords[domain])
            sequence += chain.sequence[domain]
            is_disordered += [False] * len(pieces[-1])
    return chain._replace(coords=joined(pieces, rng), sequence=sequence), np.array(is_disordered)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
