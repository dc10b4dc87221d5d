"""Runs collected tests in a forked process, one process at a time."""

import gc
import json
import os
import signal
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path

import coverage
import pytest

from mutate.mutants import Mutant

QUICK = 0.4
"""The most seconds of CPU that a test may take, while its coverage is measured, to be used."""
BLOCKED_AFTER = 15
"""Seconds by the clock, for a mutant that hangs without using the CPU."""


class StopAtFailure:
    """A pytest plugin. Leaving at once saves the cost of a report."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if call.excinfo:
            os._exit(1)


def warm_up(test: pytest.Item) -> None:
    """Does in this process what only a first test does, so that no fork has to."""
    with open(os.devnull, "w") as log, redirect_stdout(log):
        test.ihook.pytest_runtest_protocol(item=test, nextitem=None)
    gc.freeze()


def measure(test: pytest.Item, paths: Sequence[Path]) -> tuple[float, dict[str, list[int]]] | None:
    """Its seconds of CPU, and the lines that it runs in each file. None if it fails or is not quick."""

    def work():
        tracer = coverage.Coverage(data_file=None, config_file=False, include=list(map(str, paths)))
        with tracer.collect():
            seconds = _run(test, QUICK)
        data = tracer.get_data()
        yield seconds, {str(path): data.lines(str(path.resolve())) or [] for path in paths}

    return next(iter(_forked(work)), None)


def first_to_fail(tests: Sequence[tuple[pytest.Item, float]], mutant: Mutant | None) -> pytest.Item | None:
    """Each test comes with its usual seconds. One that takes much longer has failed."""

    def work():
        if mutant:
            mutant.apply()
        yield "applied"
        for test, seconds in tests:
            yield _run(test, 3 * seconds + 0.4)

    passed = len(_forked(work)) - 1
    if passed < 0:
        raise RuntimeError(f"cannot apply {mutant.name}")
    return tests[passed][0] if passed < len(tests) else None


def _run(test: pytest.Item, limit: float) -> float:
    began = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)  # either signal ends the process
    signal.alarm(BLOCKED_AFTER)
    test.ihook.pytest_runtest_protocol(item=test, nextitem=None)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - began


def _forked(work: Callable[[], Iterator[object]]) -> list:
    """What it yields before it ends, however it ends."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the gateway's log
            with open(writing, "w") as pipe:
                for result in work():
                    print(json.dumps(result), file=pipe, flush=True)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading) as pipe:
        results = [json.loads(line) for line in pipe]
    os.waitpid(child, 0)
    return results
