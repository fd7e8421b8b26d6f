"""One recorded day with `run` and `simulate` as processes of their own, over each protocol."""

import getpass

import pytest

from tests.support.mosquitto import Mosquitto, free_port
from tests.support.needs import recorded
from tests.support.processes import result, started
from tests.support.sites import REFERENCE_SITE, reference_site

DAY = ("--start", "2016-05-10", "--end", "2016-05-11")
SCHEMES = {"modbus": "modbus", "opcua": "opc.tcp"}


def day_over(protocol, folder):
    folder.mkdir()
    text, options = REFERENCE_SITE.read_text(), ()
    if protocol in SCHEMES:
        address = f"127.0.0.1:{free_port()}"
        options = (f"--{protocol}", address)
        for asset in reference_site().assets:
            text += f'\n[devices.{asset}]\nurl = "{SCHEMES[protocol]}://{address}"\ntimeout = "30s"\n'
    site = folder / "site.toml"
    site.write_text(text)
    # Where a field bus is under test, the broker lets no setpoint through.
    (folder / "acl").write_text("topic readwrite #\n" + "topic deny heatpilot/+/setpoint/#\n" * bool(options))
    settings = f"allow_anonymous true\nuser {getpass.getuser()}\nacl_file {folder / 'acl'}"
    with (
        Mosquitto(folder, settings) as broker,
        (folder / "daemon.log").open("w") as log,
        started("run", site, "--broker", broker.url, "--clock", "bus", stderr=log),
    ):
        data = recorded("helsinki-2016.csv")
        return result("simulate", site, "--data", data, *DAY, "--broker", broker.url, *options)


@pytest.mark.slow
def test_a_recorded_day_costs_the_same_over_mqtt_modbus_and_opcua(tmp_path):
    days = {protocol: day_over(protocol, tmp_path / protocol) for protocol in ("mqtt", *SCHEMES)}
    costs = {protocol: day["cost_eur"] for protocol, day in days.items()}
    print(costs)
    for protocol, day in days.items():
        assert day["local_control_share"] == day["limit_violations"] == 0, protocol
        assert day["unmet_mwh"] == pytest.approx(0, abs=1e-6), protocol
    assert 0 < max(costs.values()) <= 1.005 * min(costs.values())
