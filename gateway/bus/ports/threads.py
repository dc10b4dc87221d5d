"""Calls that can block, each on a thread of its own."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


def on_own_thread(work: Callable[[], Result]) -> "asyncio.Future[Result]":
    """In the loop's pool, one bus's wait could hold up another's port, and the exit."""
    done: Future[Result] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work())
        except Exception as error:
            done.set_exception(error)

    waited = asyncio.wrap_future(done)
    threading.Thread(target=run, name="port", daemon=True).start()
    return waited
