"""Going round many names in one period, a few at a time, so that they never all come due at once."""

import asyncio
import math
from collections.abc import Callable, Sequence

SHORTEST_STEP = 0.05


async def go_round(period: float, names: Sequence[str], visit: Callable[[str], None]) -> None:
    if not (period and names):
        return
    share = min(len(names), math.ceil(len(names) * SHORTEST_STEP / period))
    steps = [names[first : first + share] for first in range(0, len(names), share)]
    loop = asyncio.get_running_loop()
    due = loop.time()
    while True:
        for step in steps:
            due = max(due + period / len(steps), loop.time())
            await asyncio.sleep(due - loop.time())
            for name in step:
                visit(name)
