"""Benchmarks beside the peers: `pytest tests/benchmarks`. They assert equal results, never times."""

import subprocess
import sys
import time

import pytest

ROWS = []
SLOW_SECONDS = 5


class Bench:
    """Times calls and collects the rows of the table that ends the run."""

    def time(self, function, repeats=3):
        """The result and the least time in seconds. With several repeats, compilation is left out."""
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            result = function()
            times.append(time.perf_counter() - start)
        return result, min(times)

    def in_turns(self, functions, rounds):
        """`time` for several functions, which take turns so that a slow spell of the machine hits all."""
        best = [(None, float("inf"))] * len(functions)
        for _ in range(rounds):
            for number, function in enumerate(functions):
                result, seconds = self.time(function, repeats=2)
                best[number] = result, min(seconds, best[number][1])
        return best

    def side_by_side(self, ours, peer):
        """`time` for both: in turns, unless the peer takes too long to repeat."""
        first = self.time(peer, repeats=1)
        return (self.time(ours), first) if first[1] > SLOW_SECONDS else self.in_turns([ours, peer], rounds=5)

    def compare(self, workload, seconds, peer, peer_seconds):
        self.note(
            workload, f"{seconds:.3g} s; {peer} {peer_seconds:.3g} s; ratio {peer_seconds / seconds:.3g}"
        )

    def note(self, workload, text):
        ROWS.append(f"{workload}: {text}")

    def peak_memory(self, code):
        """The peak resident gigabytes of a new process that runs `code`, on Linux."""
        report = "\nprint(*(line for line in open('/proc/self/status') if 'VmHWM' in line))"
        return int(subprocess.check_output([sys.executable, "-c", code + report]).split()[-2]) * 1024 / 1e9


@pytest.fixture
def bench():
    return Bench()


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("benchmarks")
    for row in ROWS:
        terminalreporter.line(row)
