"""The gateway as a process, and simulated lines on pseudo-terminals or TCP for it to talk to."""

import asyncio
import json
import os
import subprocess
import sys
import threading
from contextlib import AsyncExitStack
from pathlib import Path

from gateway.bus.ports.timers import new_event_loop
from tests.support.tools import wait_until

ROOT = Path(__file__).parents[2]
GATEWAY = [sys.executable, "-m", "gateway"]
_INHERITED = ("NOTIFY_SOCKET", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY", "WATCHDOG_USEC", "JOURNAL_STREAM")


def environment(**extra):
    return {key: value for key, value in os.environ.items() if key not in _INHERITED} | extra


def command(*arguments, **options):
    """Run a command to its end. No command may ever end in a traceback."""
    options = {"cwd": ROOT, "env": environment(), "timeout": 90} | options
    result = subprocess.run([*GATEWAY, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


class Daemon:
    """`with Daemon(config_path) as daemon:` gives one that has started, and kills it at the end."""

    def __init__(self, config, *arguments, **variables):
        self.config = Path(config)
        self._log = self.config.with_suffix(".log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*GATEWAY, "run", str(config), *arguments], cwd=ROOT, env=environment(**variables), stderr=log
            )

    def __enter__(self):
        try:
            self.wait_for("started")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        assert "Traceback" not in self.text, self.text

    @property
    def text(self):
        return self._log.read_text(encoding="utf-8")

    def logged(self, event):
        lines = (json.loads(line) for line in self.text.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["event"] == event]

    def wait_for(self, event, count=1):
        wait_until(lambda: len(self.logged(event)) >= count or self.process.poll() is not None)
        assert len(self.logged(event)) >= count, self.text
        return self.logged(event)[count - 1]

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Field:
    """Runs the simulator's servers, or any async context manager, on a thread with its own event loop."""

    def __enter__(self):
        self._loop, self._stack = new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.run(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(30)

    def call(self, function, *args, **options):
        """Do something to a server or a line from its own thread."""

        async def work():
            return function(*args, **options)

        return self.run(work())

    def serve(self, kind, *args, **options):
        """`field.serve(PtyServer, line, link)`"""
        return self.run(self._stack.enter_async_context(self.call(kind, *args, **options)))
