"""`lovoalign-dfo compile`: every kernel, ahead of its first use."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.progress import show_progress


def compile_kernels(threads: int | None = flags.THREADS) -> None:
    """Compile now what each command would compile on its first use: for containers and clusters.

    The kernels are kept in NUMBA_CACHE_DIR if that is set, or else beside the package or in your
    cache folder, which may then be read-only. They serve one kind of CPU. For unlike machines, set
    NUMBA_CPU_NAME and NUMBA_CPU_FEATURES alike here and there.

    Examples:
        lovoalign-dfo compile
    """
    from lovoalign_dfo.cli.precompile import precompile

    with show_progress() as display:
        precompile(threads, display)
    display.finish("the kernels of every command are ready")
