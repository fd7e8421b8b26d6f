"""How many of 2,000 mock tanks an override blocks when the daemon's link to Mosquitto is slow."""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S, floor_time
from tests.support.mosquitto import Mosquitto
from tests.support.slow_link import MockTanks, SlowLink

REPORT_EVERY_S = 40


async def keep_reporting(tanks, field):
    while True:
        for second in range(REPORT_EVERY_S):
            for packet in list(tanks.reports(time.time()))[second::REPORT_EVERY_S]:
                field.publish(packet)
            await asyncio.sleep(1)


async def measure(broker, options):
    tanks, link = MockTanks(2000, not options.gateways), SlowLink(broker.port)
    async with (
        link.serving() as url,
        MqttConnection(Broker.parse(broker.url), tanks.filters, tanks.hear) as field,
        running_daemon(parse_site(tanks.site(), "site"), Broker.parse(url)) as daemon,
    ):
        prices = Series.regular(floor_time(time.time(), HOUR_S), HOUR_S, [30.0] * 60)
        daemon.feed(SeriesIssue("price_eur_mwh", time.time(), prices))
        await asyncio.sleep(8)  # the link slows down once the worker has subscribed
        link.rates.update(up=options.up, down=options.down)
        reporting = asyncio.create_task(keep_reporting(tanks, field))
        await asyncio.sleep(REPORT_EVERY_S + 12)
        start_s = time.time()
        await daemon.command(
            AddDirective(Signed("bench", "test"), "override", "homes", None, start_s + 900, 0)
        )
        for _ in range(options.seconds // 26):
            await asyncio.sleep(26)
            blocked, status = len(tanks.blocked(time.time())), daemon.status
            never = sum(not switches for switches in tanks.switches.values())
            counts = f"{blocked} blocked, {never} never, {tanks.lapses} renewed too late"
            print(f"{time.time() - start_s:.0f} s: {counts}; {status.state}", *status.reasons, flush=True)
        reporting.cancel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", action="store_true", help="in place of single relays")
    parser.add_argument("--up", type=float, default=15_000, help="bytes a second to the broker")
    parser.add_argument("--down", type=float, default=15_000, help="and from it")
    parser.add_argument("--seconds", type=int, default=182)
    options = parser.parse_args()
    settings = "allow_anonymous true\nmax_queued_messages 10000"
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder), settings) as broker:
        asyncio.run(measure(broker, options))


if __name__ == "__main__":
    main()
