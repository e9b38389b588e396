"""Numbers read from what a solver wrote."""

from corebridge.outputs.reading import Reading

__all__ = ["Reading"]
