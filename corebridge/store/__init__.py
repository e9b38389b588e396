"""The history of a study, in SQLite."""

from corebridge.store.database import Store
from corebridge.store.folder import ResultsFolder, study_file
from corebridge.store.records import Attempt, Design, Ending, Outcome, Session

__all__ = ["Attempt", "Design", "Ending", "Outcome", "ResultsFolder", "Session", "Store", "study_file"]
