"""Inner product estimation (IPE). Importing an estimator registers it in `IPE.methods`."""

from online_submod.ipe.base import IPE
from online_submod.ipe.hadamard import HadamardIPE
from online_submod.ipe.quantized import QuantizedIPE

__all__ = ["IPE", "HadamardIPE", "QuantizedIPE"]
