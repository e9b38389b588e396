"""The licence semaphore and licence-server probes."""

from corebridge.licenses.ledger import Ledger
from corebridge.licenses.settings import LicenseSettings

__all__ = ["Ledger", "LicenseSettings"]
