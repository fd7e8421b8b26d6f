# ruff: noqa: F811
"""Market documents through the commands, and through a real daemon on Mosquitto."""

import asyncio
from itertools import count

import pytest

from heatpilot.model.time import format_time
from tests.support.daemon import in_loop, until, watching
from tests.support.documents import (
    SITE,
    acknowledgement,
    bid_ids,
    codes_in,
    judged,
    judged_order,
    order,
    result,
    statuses_in,
)
from tests.support.mosquitto import free_port, mosquitto  # noqa: F401
from tests.support.processes import finished, started
from tests.support.sites import T0

HOUR_S = 3600


class Plant:
    """A boiler that gives what its last setpoint asked, under a load of 25 MW, and the clock."""

    def __init__(self, bus):
        self.bus, self.boiler_mw, self._ticks = bus, 20.0, count(1)

    async def tick(self, hours):
        now, seq = format_time(T0 + hours * HOUR_S), next(self._ticks)
        for name, value in (("price_eur_mwh", 10), ("heat_load_mw", 25), ("position_mw", 20)):
            values = [value] * (23 if name == "position_mw" else 96)
            start = format_time(T0 - 24 * HOUR_S * (name != "position_mw"))
            self.bus.send(
                f"series/{name}", {"issued": now, "start": start, "step_s": HOUR_S, "values": values}
            )
        self.bus.send("telemetry/eb", {"time": now, "heat_mw": self.boiler_mw})
        self.bus.send("telemetry/gas", {"time": now, "heat_mw": 25 - self.boiler_mw})
        self.bus.send("telemetry/site", {"time": now, "heat_load_mw": 25})
        self.bus.send("clock", {"time": now, "seq": seq, "tick_s": 60})
        self.boiler_mw = (await self.bus.next("setpoint/eb", time=now))["heat_mw"]
        await self.bus.next("clock/ack", seq=seq)

    async def document(self, topic):
        await until(lambda: f"document/out/{topic}" in self.bus.topics())
        return next(p.payload.decode() for p in self.bus.seen if p.topic.endswith(f"document/out/{topic}"))


@pytest.mark.slow
@in_loop
async def test_a_bid_goes_out_an_order_comes_in_the_unit_moves_and_the_response_goes_out(mosquitto, tmp_path):
    site, address = tmp_path / "site.toml", f"127.0.0.1:{free_port()}"
    site.write_text(SITE)

    async def receive(text, status=0, *options):
        (tmp_path / "in.xml").write_text(text, "utf-16")
        line = ("receive", site, tmp_path / "in.xml", "--broker", mosquitto.url, *options)
        return await asyncio.to_thread(finished, *line, status=status)

    assert "no daemon of this site was heard" in (await receive(acknowledgement("x"), 1))[1]
    options = ("--broker", mosquitto.url, "--clock", "bus", "--state", tmp_path / "state", "--http", address)
    async with watching(mosquitto.url) as bus:
        with (tmp_path / "daemon.log").open("w") as log, started("run", site, *options, stderr=log):
            plant = Plant(bus)
            await bus.next("status")
            await plant.tick(-18)  # half an hour before the capacity auction closes
            offered = await plant.document("capacity/mfrr")
            assert "has taken it" in (await receive(acknowledgement(judged(offered).m_rid)))[1]
            await plant.tick(-13.5)
            assert len(judged_order(await plant.document("nordpool/curveorders")).curves) == 96

            await plant.tick(9)
            hour = next(
                b for b in judged(offered).bid_time_series if "T11:00" in b.period[0].time_interval.start
            )
            out, _ = await receive(result((hour.m_rid, 11, "A01", 5, 12, "A73")))
            assert codes_in(out) == ["A01"]
            await plant.tick(9.1)
            bids = await plant.document("energy/mfrr")
            await asyncio.to_thread(finished, "documents", "--http", address, "--out", tmp_path / "sent")
            assert (tmp_path / "sent" / "m-energy-2026-01-05.xml").read_text() == bids
            assert (tmp_path / "sent" / "mfrr-capacity-2026-01-05.xml").read_text() == offered

            await plant.tick(10.875)
            bid = bid_ids(bids)["2026-01-05T11:00Z", "A01"]
            bus.send("document/in", order((bid, 4, "A01", "R1")).encode())
            response = await plant.document("response")
            assert statuses_in(response) == ["A07"] and plant.boiler_mw == 20
            await plant.tick(11.1)
            assert plant.boiler_mw == pytest.approx(20 - 4)

            await receive(order((bid, 4, "A01", "R1")), 0, "--out", tmp_path / "answers")
            assert next((tmp_path / "answers").glob("response-*.xml")).read_text() == response
            out, err = await receive(order((bid, -4, "A01", "R1"), name="o2"), 2)
            assert "A46" in codes_in(out) and "send no sign" in err
            await plant.tick(11.5)
            assert plant.boiler_mw == pytest.approx(20)


@pytest.mark.slow
def test_bid_writes_the_days_documents_and_leaves_none_of_an_earlier_run(tmp_path):
    site, data, out = tmp_path / "site.toml", tmp_path / "data.csv", tmp_path / "out"
    site.write_text(SITE)
    rows = (f"{format_time(T0 + hour * HOUR_S)},10,25" for hour in range(-72, 48))
    data.write_text("\n".join(["time,price_eur_mwh,heat_load_mw", *rows]))
    out.mkdir()
    (out / "nordpool-blocks-2026-01-05.json").write_text("{}")
    finished("bid", site, "--data", data, "--day", "2026-01-05", "--out", out)
    order = judged_order((out / "nordpool-curves-2026-01-05.json").read_text())
    assert order.curves[0].curve_points[0].volume == 20
    assert len(judged((out / "mfrr-capacity-2026-01-05.xml").read_text()).bid_time_series) >= 2 * 24
    assert not (out / "nordpool-blocks-2026-01-05.json").exists()
