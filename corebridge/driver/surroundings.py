"""What a run does outside the loop: its log file, signals, the report and the user's closing command."""

from __future__ import annotations

import logging
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from corebridge.decks import render_text
from corebridge.driver.verdict import explain
from corebridge.report import write_report
from corebridge.store import ResultsFolder, Session
from corebridge.study import Study

SHORTEST_REPORT_GAP = 10.0
NOTIFY_PATIENCE = 300

log = logging.getLogger("corebridge")


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()


@contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Set by Ctrl-C, SIGTERM or a closed terminal. Only the main thread can catch them."""
    caught = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    under_nohup = [
        number for number in numbers if number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN
    ]
    before = {number: signal.signal(number, lambda *_: caught.set()) for number in numbers if number not in under_nohup}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def quick_thread_switches() -> Iterator[None]:
    """After each system call the loop waits one switch interval for a thread that computes; 5 ms add up to seconds."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(0.0002)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


@contextmanager
def refreshing_report(study: Study, results: ResultsFolder) -> Iterator[None]:
    """Writes the report now and then, using at most a fiftieth of the time, and once more at the end."""
    over = threading.Event()

    def refresh() -> None:
        gap = SHORTEST_REPORT_GAP
        while not over.wait(gap):
            started = time.thread_time()
            _write_report(study, results)
            gap = max(50 * (time.thread_time() - started), SHORTEST_REPORT_GAP)

    thread = threading.Thread(target=refresh, name="corebridge report", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        _write_report(study, results)


def _write_report(study: Study, results: ResultsFolder) -> None:
    try:
        write_report(study, results)
    except Exception as error:  # the results are safe, and the run goes on
        log.warning("the report could not be written: %s", explain(error))


def notify(study: Study, results: ResultsFolder, session: Session) -> None:
    """Run the study's `notify` command, with the closing message on its standard input."""
    if not study.settings.notify:
        return
    values = {"python": sys.executable, "study": study.name, "ending": session.ending, "report": str(results.report)}
    try:
        subprocess.run(
            [render_text(word, values, {}) for word in study.settings.notify],
            input=f"{study.name}: {session.message}\n",
            encoding="utf-8",
            cwd=study.path.parent,
            timeout=NOTIFY_PATIENCE,
            check=True,
        )
    except Exception as error:
        log.warning("the `notify` command failed: %s", error)
