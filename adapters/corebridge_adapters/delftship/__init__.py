"""DELFTship: tables of offsets and labelled reports. It has no documented command line, so a step brings its own."""

from corebridge_adapters.delftship.adapter import Delftship
from corebridge_adapters.delftship.hydrostatics import Hydrostatics, hydrostatics
from corebridge_adapters.delftship.offsets import Offsets, read_offsets, write_offsets

__all__ = ["Delftship", "Hydrostatics", "Offsets", "hydrostatics", "read_offsets", "write_offsets"]
