"""Compiling with Numba: the decorators, their cache, and the SIMD type."""

from lovoalign_dfo.errors import unusable_library

# What simd.py needs. It has no slower path, so a Numba without these is refused in one line.
try:
    from numba.core import types  # noqa: F401
    from numba.core.cgutils import get_or_insert_function, if_unlikely, intp_t  # noqa: F401
except ImportError as error:
    raise unusable_library("numba", "compile the kernels", error) from None
