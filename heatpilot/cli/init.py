"""`heatpilot init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import prepare_out
from heatpilot.model.errors import InputError

TEMPLATE = """\
# A heatpilot site. Replace the figures with your plant's, then run `heatpilot check` on this file.
# A key's name ends in its unit. An omitted key means the ideal case: no loss and no limit.
# Remove the # before a key to use it. `heatpilot schema` lists every key.

name = "my-site"                # MQTT topics begin with heatpilot/my-site/
timezone = "Europe/Helsinki"    # for reports, and for times in data files that have no offset

[control]
mode = "shadow"                 # plans and records, but writes no setpoints until this is "auto"
step = "1h"                     # use "15min" for quarter-hour prices
horizon = "48h"                 # how far a plan looks ahead
# dispatch_every = "10s"        # time between setpoints
# setpoint_ttl = "2min"         # after this, a device without a new setpoint goes to local control
# stale_after = "2min"          # a measurement older than this is not trusted

[electricity]
fee_eur_mwh = 15                # grid fees and tax, added to the price of electricity bought
# peak_eur_mw = 4000            # a charge on the highest hourly import of each month
# import_mw = 600               # most that can be drawn
# export_mw = 50                # most that can be fed in

# One table for each asset. The name after "assets." is its name on MQTT and in reports.

[assets.heat_pump]
kind = "heat_pump"
heat_mw = 300                   # rated heat output
cop = 3.0                       # heat out for each unit of electricity in
# Every heat pump and boiler takes these too:
# min_load = 0.3                # least output while running, as a share of heat_mw
# start_cost_eur = 500
# start_time = "10min"          # from the order to the first heat
# min_up = "2h"
# min_down = "1h"
# ramp_mw_per_min = 10

[assets.electric_boiler]
kind = "electric_boiler"
heat_mw = 400
efficiency = 0.99

[assets.gas_boiler]
kind = "fuel_boiler"
heat_mw = 3000
efficiency = 0.9
fuel_eur_mwh = 45               # for each MWh of fuel, with tax and emission costs

[assets.tank]
kind = "heat_store"
capacity_mwh = 5000
power_mw = 400                  # fastest charge and discharge
loss_per_hour = 0.0005          # share of its content
# reserve_mwh = 500             # used only to avoid a shortfall
# initial_mwh = 2500            # where a simulation starts; the daemon uses the measured level

# [assets.solar]                # needs the series irradiance_w_m2
# kind = "pv"
# capacity_mw = 20

# [assets.wind]                 # needs the series wind_speed_m_s
# kind = "wind"
# capacity_mw = 50
"""


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for site.toml.")],
) -> None:
    """Write a commented site file to start from."""
    path = folder / "site.toml"
    prepare_out(folder)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE)
    except FileExistsError:
        raise InputError(f"{path} exists and is left as it is; edit it, or choose another folder") from None
    quoted = shlex.quote(str(path))
    print(f"Wrote {path}, in shadow mode. Put in your plant's figures, then:")
    print(f"  heatpilot check {quoted}")
    print(f"  heatpilot backtest {quoted} --data FILE.csv")
    print("FILE.csv needs the columns time, price_eur_mwh and heat_load_mw.")
