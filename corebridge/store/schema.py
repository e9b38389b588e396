"""The store's tables. A released script never changes: a new version appends one."""

from __future__ import annotations

APPLICATION_ID = 0x43425247  # "CBRG"

# MIGRATIONS[n] takes a store from version n to version n + 1.
MIGRATIONS = (
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE designs (
        id INTEGER PRIMARY KEY,
        origin TEXT NOT NULL,
        status TEXT NOT NULL,
        variables TEXT NOT NULL,
        outputs TEXT NOT NULL,
        predicted TEXT NOT NULL,
        error TEXT,
        cause TEXT,
        log_tail TEXT,
        folder TEXT,
        finished REAL,
        position INTEGER
    );
    CREATE INDEX designs_by_status ON designs (status, origin);
    CREATE INDEX designs_by_position ON designs (position);
    CREATE TABLE attempts (
        id INTEGER PRIMARY KEY,
        design INTEGER NOT NULL REFERENCES designs (id),
        step TEXT NOT NULL,
        folder TEXT NOT NULL,
        host TEXT NOT NULL,
        placement TEXT NOT NULL,
        license_wait REAL NOT NULL,
        launched REAL NOT NULL,
        ended REAL,
        seconds REAL,
        exit_code INTEGER,
        outcome TEXT,
        message TEXT,
        outputs TEXT NOT NULL
    );
    CREATE INDEX attempts_by_design ON attempts (design);
    CREATE INDEX attempts_by_outcome ON attempts (outcome);
    CREATE TABLE sessions (
        id INTEGER PRIMARY KEY,
        study TEXT NOT NULL,
        budget INTEGER NOT NULL,
        parallel INTEGER NOT NULL,
        started REAL NOT NULL,
        deadline REAL,
        changes TEXT NOT NULL,
        front INTEGER NOT NULL,
        licenses TEXT NOT NULL,
        waiting TEXT,
        ended REAL,
        ending TEXT,
        message TEXT
    );
    """,
)
