"""CPU time and peak memory of the readers on a huge log, against Python's plain loop over its lines.

python -m tests.benchmarks.large_log [MEGABYTES]
"""

import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from corebridge.outputs import OutputSpec, find_line, read_output, tail

ROW = "{:8d}  1.234567e-05  2.345678e-04  3.456789e-03  4.567891e-02  5.678912e-01 -6.789123e+00  7.891234e+01\n"


def plain_loop(path):
    with path.open(encoding="utf-8") as file:
        return sum(1 for _ in file)


READERS = {
    "plain loop": plain_loop,
    "regex, match at the end": lambda path: read_output(OutputSpec(regex=r"stress\s*=\s*(\S+)"), path).value,
    "regex, match at the start": lambda path: read_output(OutputSpec(regex=r"mass\s*=\s*([\d.]+)"), path).value,
    "two fail_on patterns": lambda path: find_line(path, ["DIVERGED", "no licen[cs]e available"]),
    "column, last": lambda path: read_output(OutputSpec(column="cd"), path).value,
    "tail": lambda path: tail(path, 1),
}


def write_log(path, megabytes):
    with path.open("w", encoding="utf-8") as file:
        file.write("mass = 12.5\niter u v w k cd cl cm\n")
        file.writelines(map(ROW.format, range(megabytes * 2**20 // len(ROW.format(0)))))
        file.write("stress = 235.5\n")


def measure(name, path):
    """The reader's result, its CPU seconds, and the megabytes by which the process grew at most."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.05):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    start = time.thread_time()
    try:
        return READERS[name](path), time.thread_time() - start, (max(sizes) - sizes[0]) / 2**20
    finally:
        done.set()


def main(megabytes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "solver.log"
        write_log(path, megabytes)
        baseline = None
        for name in READERS:
            with ProcessPoolExecutor(1) as pool:
                result, seconds, growth = pool.submit(measure, name, path).result()
            baseline = baseline or seconds
            print(f"{name:28}{seconds:7.1f} s {seconds / baseline:5.1f} x {growth:5.0f} MB   {result!r}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2048)
