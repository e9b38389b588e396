"""What a study's results are turned into: the HTML report and the exports."""

from corebridge.report.exports import export
from corebridge.report.page import write_report
from corebridge.report.shortlist import shortlist

__all__ = ["export", "shortlist", "write_report"]
