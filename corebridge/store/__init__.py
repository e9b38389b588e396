"""The history of a study, in SQLite."""
