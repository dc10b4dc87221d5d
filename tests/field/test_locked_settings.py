"""A setting that failed for want of an earlier one does not wait an hour."""

from asyncio import sleep

from gateway.sim.instrument import Instrument
from tests.field.rig import line_of, shown
from tests.support.plant import device, on_fake_clock, running

POINTS = "unlock = { address = 0, writable = true, verify = false }\nspan = { address = 10, writable = true }"
CODE = 5


class Locked(Instrument):
    """Until word 0 holds the code, it acknowledges other writes and ignores them."""

    def store(self, table, address, value, now):
        if address == 0 or self.holding[0] == CODE:
            super().store(table, address, value, now)


@on_fake_clock
async def test_a_setting_gets_fresh_tries_once_the_unlock_code_before_it_is_taken(tmp_path):
    text = line_of("modbus-rtu") + device("unit", 1, points=POINTS)
    text += f"[device.unit.settings]\nunlock = {CODE}\nspan = 6\n"
    unit = Locked(holding={0: 0, 10: 0})
    async with running(tmp_path, text, {1: unit}) as plant:
        plant.line.inject("write-refused", address=0, times=3)
        await sleep(15)
        assert (unit.holding[10], shown(plant, "unit.settings_pending")) == (6, 0)
