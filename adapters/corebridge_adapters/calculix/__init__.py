"""CalculiX, which exits with 0 after many a failure."""

from corebridge_adapters.calculix.adapter import Calculix

__all__ = ["Calculix"]
