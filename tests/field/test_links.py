"""A link's source that is disabled has failed."""

from asyncio import sleep

from tests.field.rig import blank, in_every_protocol, line_of, numbered, section
from tests.support.plant import device, on_fake_clock, running

POINT = "a = { address = 0, writable = true }"


def linked(protocol, enabled):
    text = (
        line_of(protocol)
        + device("source", 1, f"enabled = {enabled}", POINT)
        + device("heater", 2, "", POINT)
    )
    return (
        text
        + section("link", from_="source.a", to="heater.a")
        + section("output", point="heater.a", preset=7)
    )


@in_every_protocol
@on_fake_clock
async def test_disabling_a_source_presets_the_output_and_enabling_it_resumes_the_link(tmp_path, protocol):
    heater = blank()
    async with running(tmp_path, linked(protocol, "true"), {1: numbered(), 2: heater}) as plant:
        for enabled, word, override in (("true", 1000, None), ("false", 7, "preset"), ("true", 1000, None)):
            plant.reload(linked(protocol, enabled))
            await sleep(1)
            assert (heater.holding[0], plant.store.get("heater.a").override) == (word, override)


@in_every_protocol
@on_fake_clock
async def test_a_source_that_is_disabled_from_the_start_presets_the_output(tmp_path, protocol):
    heater = numbered()
    async with running(tmp_path, linked(protocol, "false"), {1: numbered(), 2: heater}):
        await sleep(1)
        assert heater.holding[0] == 7
