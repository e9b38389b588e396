"""The report: one HTML file that needs no network."""

from __future__ import annotations

import html
from pathlib import Path

from corebridge.store import ResultsFolder
from corebridge.study import Outline


def write_report(outline: Outline, results: ResultsFolder) -> Path:
    with results.store() as store:
        counts = dict(store.counts())
    results.path.mkdir(parents=True, exist_ok=True)
    results.report.write_text(f"<h1>{html.escape(outline.name)}</h1><p>{counts}</p>", encoding="utf-8")
    return results.report
