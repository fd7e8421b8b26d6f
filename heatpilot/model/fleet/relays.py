"""Single relays in series with a tank's thermostat: their topics and payloads, as data."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatpilot.model.site.field.numbers import NumberType
from heatpilot.model.site.section import Duration, Name, Section

MAX_RELAYS = 2000
RELAY_GATEWAY = "relays"  # the gateway that a fleet's relays appear behind
ID, SECONDS, MILLISECONDS = "{id}", "{seconds}", "{milliseconds}"

_SHELLY_SET = '{"id":1,"src":"heatpilot-relays","method":"Switch.Set","params":{"id":0,%s}}'
PRESETS = {
    "shelly": {
        "temperature_topic": "{id}/status/temperature:100",
        "temperature_path": "tC",
        "power_topic": "{id}/status/switch:0",
        "power_path": "apower",
        "online_topic": "{id}/online",
        "online_payload": "true",
        "allow_topic": "{id}/rpc",
        "allow_payload": _SHELLY_SET % '"on":true',
        "block_topic": "{id}/rpc",
        "block_payload": _SHELLY_SET % '"on":false,"toggle_after":{seconds}',
        "ask_topic": "{id}/command",  # it tells a temperature only when that changes
        "ask_payload": "status_update",
    },
    "tasmota": {
        "temperature_topic": "tele/{id}/SENSOR",
        "temperature_path": "DS18B20.Temperature",
        "power_topic": "tele/{id}/SENSOR",
        "power_path": "ENERGY.Power",
        "online_topic": "tele/{id}/LWT",
        "online_payload": "Online",
        "allow_topic": "cmnd/{id}/Power1",
        "allow_payload": "ON",
        "block_topic": "cmnd/{id}/TimedPower1",
        "block_payload": "{milliseconds},0",
    },
}
_NEEDED = ("power_topic", "allow_topic", "allow_payload", "block_topic", "block_payload")
Template = Annotated[str, Field(max_length=500)]


class Relays(Section):
    """Relays of one make. In a topic, `{id}` stands for each one's id. Any key overrides the preset.

    The topics are whole, and not under `heatpilot/`. Retained readings are ignored, and a relay that is
    offline or silent is not blocked. Simulations and `--clock bus` use no single relays.
    """

    ids: tuple[Name, ...] = Field(strict=False, min_length=1, max_length=MAX_RELAYS)
    """Each is also its tank's id. No other relay is heard or switched."""
    preset: Literal["shelly", "tasmota"] | None = None
    """Fills in the keys below. `shelly` is for Gen2 and later.

    `shelly` reads `tC` on `{id}/status/temperature:100` and `apower` on `{id}/status/switch:0`, and switches
    on `{id}/rpc`. `tasmota` reads `DS18B20.Temperature` and `ENERGY.Power` on `tele/{id}/SENSOR`, and
    switches on `cmnd/{id}/Power1` and `cmnd/{id}/TimedPower1`.
    """
    temperature_topic: Template | None = None
    """Where it publishes the tank's temperature in °C. Empty if it has no probe."""
    temperature_path: Template | None = None
    """JSON keys or list indexes with dots between them. Empty for a bare number."""
    temperature_type: NumberType = "float64"
    """How the relay holds it. With `int16`, 65531 is -5.

    See [whole numbers](../how-to/connect-modbus.md#whole-numbers).
    """
    power_topic: Template | None = None
    """Where it publishes the element's power in W."""
    power_path: Template | None = None
    """As `temperature_path`."""
    power_type: NumberType = "float64"
    """As `temperature_type`."""
    online_topic: Template | None = None
    """Where it, or its will, says whether it is connected."""
    online_path: Template | None = None
    """As `temperature_path`."""
    online_payload: Template | None = None
    """What stands there while it is."""
    allow_topic: Template | None = None
    """Where to close the relay, which leaves the tank to its thermostat."""
    allow_payload: Template | None = None
    """What closes it."""
    block_topic: Template | None = None
    """Where to open the relay."""
    block_payload: Template | None = None
    """What opens it and sets its timer to close it again, with `{seconds}` or `{milliseconds}`."""
    ask_topic: Template | None = None
    """Where to ask for readings that are a minute old."""
    ask_payload: Template | None = None
    """What asks."""
    silent_after_s: Duration = Field(360.0, alias="silent_after", ge=1, le=3600)
    """A reading counts for this long."""

    def template(self, key: str) -> str:
        """Empty if neither the table nor its preset has it."""
        own: str | None = getattr(self, key)
        return PRESETS.get(self.preset or "", {}).get(key, "") if own is None else own

    def topic(self, use: str, relay: str) -> str:
        return self.template(f"{use}_topic").replace(ID, relay)

    @model_validator(mode="after")
    def _complete_and_safe(self) -> Self:
        for key in (*_NEEDED, *(["online_payload"] if self.template("online_topic") else [])):
            if not self.template(key):
                raise ValueError(f'{key} is missing; add it, or set preset = "shelly" or "tasmota"')
        for key in (name for name in type(self).model_fields if name.endswith("_topic")):
            topic = self.template(key)
            if topic and (ID not in topic or not topic.isprintable() or set(topic) & set("+#")):
                raise ValueError(f"{key} must name one relay; write {ID} in it, and no + or #")
            if topic.startswith(ID) and any(relay.startswith("$") for relay in self.ids):
                raise ValueError("ids: topics that begin with $ are the broker's own; rename the relay")
        if not any(mark in self.template("block_payload") for mark in (SECONDS, MILLISECONDS)):
            raise ValueError(
                "block_payload sets no timer, so the tank would stay cold if the daemon died; "
                f"write {SECONDS} or {MILLISECONDS} in it"
            )
        return self


def relays_problem(groups: tuple[Relays, ...]) -> str | None:
    ids = [relay for group in groups for relay in group.ids]
    if len(ids) > MAX_RELAYS:
        return f"a fleet has at most {MAX_RELAYS} single relays; put the others behind gateways"
    first: dict[str, int] = {}
    twice = next((relay for at, relay in enumerate(ids) if first.setdefault(relay, at) != at), None)
    return None if twice is None else f"{twice!r} is listed twice; list each relay once"
