"""Check `fit_ensemble` against least squares and trimmed least squares, and measure its memory.

Usage: LOVOALIGN_DATA=<folder with files/> python -m scripts.benchmarks.ensemble
"""

import os
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import fit_ensemble
from lovoalign_dfo.io.frames import FrameSelection, read_frames

ENSEMBLES = {
    "1l2y": ("ordinary/1l2y.pdb.gz", None),
    "hivp": ("cases/hivp.pdb", "cases/hivp.dcd"),
    "1am7": ("cases/1am7_protein.pdb", "cases/1am7_corrected.xtc"),
}
PEER_STARTS = 100


def fitted_squares(frame: np.ndarray, reference: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Each atom's squared distance after a least-squares fit of `core`."""
    frame, reference = frame - frame[core].mean(axis=0), reference - reference[core].mean(axis=0)
    left, _, right = np.linalg.svd(frame[core].T @ reference[core])
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return np.square(frame @ left @ right - reference).sum(axis=1)


def trimmed_rmsd(frame: np.ndarray, reference: np.ndarray, size: int, starts: int) -> float:
    """Return the best of several trimmed least-squares fits, each from four random atoms."""
    random, best = np.random.default_rng(0), np.inf
    for _ in range(starts):
        core, last = random.choice(len(frame), 4, replace=False), np.inf
        while True:
            squares = fitted_squares(frame, reference, core)
            core = np.argpartition(squares, size - 1)[:size]
            if (value := squares[core].mean()) >= last - 1e-12:
                break
            last = value
        best = min(best, last)
    return float(np.sqrt(best))


def hinged_frames(reference: np.ndarray, core: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """`core` stays rigid but for 0.05 Å of noise; the rest swings away; the whole tumbles."""
    random = np.random.default_rng(1)
    for _ in range(count):
        frame = reference + random.normal(0, 0.05, reference.shape)
        swing = Rotation.from_rotvec(random.normal(0, 0.1, 3))
        frame[~core] = swing.apply(frame[~core] - reference.mean(axis=0)) + reference.mean(axis=0)
        frame[~core] += Rotation.random(random_state=random).apply([8.0, 0, 0])
        yield Rotation.random(random_state=random).apply(frame) + random.normal(0, 50, 3)


def compare(name: str, frames: np.ndarray) -> None:
    whole = fit_ensemble(frames, fraction=1)
    every = np.arange(frames.shape[1])
    exact = [np.sqrt(fitted_squares(frame, frames[0], every).mean()) for frame in frames]
    print(f"{name}: {len(frames)} frames of {len(every)} atoms")
    print(f"  fraction 1: largest gap to least squares {abs(whole.rmsd_all - exact).max():.1e} Å")
    for fraction in (0.3, 0.5, 0.7, 0.9):
        start = time.process_time()
        fit = fit_ensemble(frames, fraction=fraction)
        middle = time.process_time()
        peer = [trimmed_rmsd(frame, frames[0], fit.n_core, PEER_STARTS) for frame in frames]
        ratio = (time.process_time() - middle) / (middle - start)
        gap = fit.rmsd_core - peer
        print(
            f"  fraction {fraction}: core RMSD {fit.rmsd_core.mean():.4f} Å, peer "
            f"{np.mean(peer):.4f} Å, worst frame {gap.max():+.4f} Å; "
            f"{1e3 * (middle - start) / len(frames):.2f} ms a frame, {ratio:.0f} × the peer"
        )


def known_core(reference: np.ndarray) -> None:
    core = np.ones(len(reference), dtype=bool)
    core[20:50] = core[-30:] = False
    for count in (200, 2000):
        tracemalloc.start()
        frames = hinged_frames(reference, core, count)
        fit = fit_ensemble(frames, fraction=core.mean(), reference=reference)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"generated, {count} frames: {fit.core_frequency[core].mean():.2%} of the known core "
            f"found; peak memory {peak / 1e6:.2f} MB for {count * reference.nbytes / 1e6:.1f} MB "
            "of frames"
        )


def main() -> None:
    files = Path(os.environ["LOVOALIGN_DATA"]) / "files"
    for name, (ensemble, trajectory) in ENSEMBLES.items():
        read = read_frames(files / ensemble, trajectory and files / trajectory, FrameSelection())
        frames = np.array([frame.structure.coords for frame in read])
        compare(name, frames)
    known_core(frames[0])


if __name__ == "__main__":
    main()
