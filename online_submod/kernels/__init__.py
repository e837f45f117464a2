"""How kernels (inner loops compiled by Numba) are built and run, and the arrays they use."""

from online_submod.kernels.arrays import Floats32
from online_submod.kernels.threads import thread_limit

__all__ = ["Floats32", "thread_limit"]
