"""An event loop whose timers keep a line's silence without adding to it."""

import asyncio
import select
import selectors

_MILLISECOND = 0.001


class _FineSelector(selectors.EpollSelector):
    """epoll rounds every wait up to a millisecond, which at 115200 baud is a fifth of a transaction."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if not timeout:
            return super().select(timeout)
        if timeout > 5 * _MILLISECOND:
            return super().select(timeout - 3 * _MILLISECOND)  # the loop comes back for the rest
        return super().select(0) if select.select([self.fileno()], [], [], timeout)[0] else []


def new_event_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_FineSelector())
