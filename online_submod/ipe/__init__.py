"""Inner product estimation. Importing a method registers it with `IPE`."""

from online_submod.ipe.base import IPE
from online_submod.ipe.hadamard import HadamardIPE
from online_submod.ipe.quantized import QuantizedIPE

__all__ = ["IPE", "HadamardIPE", "QuantizedIPE"]
