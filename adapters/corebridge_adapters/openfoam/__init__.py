"""OpenFOAM, in the dialects of openfoam.com and openfoam.org."""

from corebridge_adapters.openfoam.adapter import OpenFoam

__all__ = ["OpenFoam"]
