"""Writes that take more than one word on the wire: a scaled value, two words, a bit, a coil among eight.

A station has one of them under way at a time, so whatever it is sent at those addresses belongs to that one.
"""

import asyncio

from tests.soak.ledger import ANSWER_WITHIN
from tests.soak.stations import DOSE, FLAGS, RELAY, WIDE


async def errands(plant, station, ledger, random):
    points = {"dose": _dose, "flag_1": _flags, "wide": _wide, f"relay_{RELAY + 1}": _relay}
    kinds = [errand for point, errand in points.items() if f"{station.name}.{point}" in plant.store.points]

    async def write(point, value, watched):
        station.on_write = watched
        async with asyncio.timeout(ANSWER_WITHIN):
            answer = await asyncio.shield(plant.submit([(f"{station.name}.{point}", value)]))
        station.on_write = {}
        ledger.count("writes of bits, coils, scaled and wide values")
        return answer

    def expect(holds, what):
        if not holds:
            ledger.violation(f"{station.name} {what}")

    while True:
        await asyncio.sleep(random.expovariate(0.1))
        await random.choice(kinds)(station, write, expect, random, ledger.clock)


def _says(answer, held):
    return all(value == held for value in answer.values.values())


async def _dose(station, write, expect, random, clock):
    value, asked_at = random.randint(1, 9), clock()

    def arrives(word):
        words = {value * 10**decimals for decimals in station.decimals.since(asked_at)}
        expect(word in words, f"was sent the word {word} for {value}, by decimals that it no longer has")

    await write("dose", value, {("holding", DOSE): arrives})


async def _flags(station, write, expect, random, clock):
    for bit in random.sample((0, 1), 2):

        def arrives(word, bit=bit):
            expect(
                not (word ^ station.holding[FLAGS]) & ~(1 << bit), "had a bit changed beside the one written"
            )

        value = not station.holding[FLAGS] >> bit & 1
        answer = await write(f"flag_{bit + 1}", value, {("holding", FLAGS): arrives})
        held = bool(station.holding[FLAGS] >> bit & 1)
        expect(_says(answer, held), f"holds {held} in a bit, and the answer says {answer}")


async def _wide(station, write, expect, random, clock):
    half = random.randrange(0x10000)

    def arrives(word):
        expect(word == half, f"was sent {word} as a half of {half:#x} twice")

    answer = await write("wide", half * 0x10001, {("holding", WIDE + n): arrives for n in (0, 1)})
    held = station.holding[WIDE] << 16 | station.holding[WIDE + 1]
    if not answer.ok:
        station.torn.append(held)
    expect(
        not answer.ok or (held == half * 0x10001 and _says(answer, held)), f"holds {held:#x} after {answer}"
    )


async def _relay(station, write, expect, random, clock):
    answer = await write(f"relay_{RELAY + 1}", not station.coil[RELAY], {})
    expect(_says(answer, station.coil[RELAY]), f"holds {station.coil[RELAY]} in a coil after {answer}")
