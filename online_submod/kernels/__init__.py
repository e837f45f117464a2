"""How compiled code is built and run, and the arrays that it works on."""

from online_submod.kernels.arrays import Floats32
from online_submod.kernels.threads import thread_limit

__all__ = ["Floats32", "thread_limit"]
