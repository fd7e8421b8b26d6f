"""A slow link on loopback, and 2,000 mock tanks that keep their commands as the manual says."""

import asyncio
import json
import math
import time
from contextlib import asynccontextmanager, suppress

from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.model.time import format_time, parse_time


class SlowLink:
    """A TCP proxy. Each connection passes so many bytes a second, `up` to the broker and `down` from it."""

    def __init__(self, port, up=math.inf, down=math.inf):
        self.port, self.rates, self.passed = port, {"up": up, "down": down}, {"up": 0, "down": 0}

    @asynccontextmanager
    async def serving(self):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
            yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    async def _serve(self, reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            answers, broker = await asyncio.open_connection("127.0.0.1", self.port)
            await asyncio.gather(self._pass(reader, broker, "up"), self._pass(answers, writer, "down"))

    async def _pass(self, reader, writer, way):
        try:
            while data := await reader.read(1500):
                await asyncio.sleep(len(data) / self.rates[way])
                self.passed[way] += len(data)
                writer.write(data)
        finally:
            writer.close()


class MockTanks:
    """Shelly relays, or tanks behind gateways. Their thermostats call for 3 kW throughout."""

    def __init__(self, count, relays, per_gateway=1000):
        self.relays, self.per_gateway = relays, per_gateway
        self.ids = [f"shellyplus1pm-{n:012x}" if relays else f"t{n}" for n in range(count)]
        self.filters = ["+/rpc"] if relays else ["heatpilot/test/fleet/homes/command/+"]
        self.blocks = dict.fromkeys(self.ids, (0.0, 0.0))  # from and until when
        self.stamps, self.switches = {}, {tank: [] for tank in self.ids}
        self.welded = set()
        self.lapses = self.expired = 0

    def site(self, control="", keys=""):
        text = f'name = "test"\n[control]\nmode = "manual"\n{control}\n'
        text += f'[assets.homes]\nkind = "water_heaters"\n{keys}\n'
        if self.relays:
            return text + f'[[assets.homes.relays]]\npreset = "shelly"\nids = {json.dumps(self.ids)}\n'
        return text + f"count = {len(self.ids)}\n"

    def blocked(self, now_s):
        return {tank for tank, (from_s, until_s) in self.blocks.items() if from_s <= now_s < until_s}

    def reports(self, now_s):
        blocked = self.blocked(now_s) - self.welded
        power_kw = [0 if tank in blocked else 3 for tank in self.ids]
        if self.relays:
            for tank, kw in zip(self.ids, power_kw, strict=True):
                yield Packet(f"{tank}/status/temperature:100", b'{"id":100,"tC":62}')
                yield Packet(f"{tank}/status/switch:0", b'{"id":0,"apower":%d}' % (1000 * kw))
            return
        for first in range(0, len(self.ids), self.per_gateway):
            ids = self.ids[(own := slice(first, first + self.per_gateway))]
            body = {"time": format_time(now_s), "ids": ids, "power_kw": power_kw[own]}
            topic = f"heatpilot/test/fleet/homes/report/g{first // self.per_gateway}"
            yield Packet(topic, json.dumps(body | {"temperature_c": [62] * len(ids)}).encode())

    def hear(self, packet, now_s=None):
        now_s = time.time() if now_s is None else now_s
        if packet.topic.endswith("/rpc"):
            params = json.loads(packet.payload)["params"]
            self._tell(packet.topic[:-4], not params["on"], now_s, now_s + params.get("toggle_after", 0))
        elif "/command/" in packet.topic:
            body = json.loads(packet.payload)
            time_s, until_s = parse_time(body["time"]), parse_time(body["valid_until"])
            self.expired += until_s <= now_s
            for tank, state, delay_s in zip(body["ids"], body["state"], body["delay_s"], strict=True):
                if (stamp := (body["epoch"], body["seq"])) >= self.stamps.get(tank, stamp):
                    self.stamps[tank] = stamp
                    self._tell(tank, state == 0, max(time_s + delay_s, now_s), until_s)

    def _tell(self, tank, blocks, at_s, until_s):
        from_s, held_s = self.blocks[tank]
        is_blocked, switches = at_s < held_s, self.switches[tank]
        if not is_blocked and len(switches) % 2:
            self.lapses += 1
            switches.append(held_s)
        if blocks != is_blocked:
            switches.append(at_s)
        self.blocks[tank] = (from_s if is_blocked else at_s, until_s if blocks else min(held_s, at_s))
