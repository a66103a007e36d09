"""`lovoalign-dfo compile`: every kernel, ahead of its first use."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.progress import show_progress


def compile_kernels(threads: int | None = flags.THREADS) -> None:
    """Compile now what each command would compile on its first use: for containers and clusters.

    The compiled code is kept in NUMBA_CACHE_DIR if that is set, or else beside the package or in
    your cache folder. That folder may then be made read-only. The code serves one kind of CPU. To
    share it between different kinds, give NUMBA_CPU_NAME and NUMBA_CPU_FEATURES the same values on
    all machines.

    Examples:
        lovoalign-dfo compile
    """
    from lovoalign_dfo.cli.precompile import precompile

    with show_progress() as display:
        precompile(threads, display)
    display.finish("the kernels of every command are ready")
