"""The series that have fixed names, and what any series' name says about it."""

import math

PRICE = "price_eur_mwh"
PRICE_UP = "price_up_eur_mwh"
PRICE_DOWN = "price_down_eur_mwh"
PRICE_IMBALANCE = "price_imbalance_eur_mwh"
POSITION = "position_mw"  # bought a day ahead, for the whole site; negative if sold
HEAT_LOAD = "heat_load_mw"
OUTDOOR = "outdoor_c"
WIND_SPEED = "wind_speed_m_s"
IRRADIANCE = "irradiance_w_m2"
ELECTRIC_LOAD = "electric_load_mw"
SUPPLY = "supply_c"
LEAST_SUPPLY = "least_supply_c"  # in a plan: the lowest that keeps a pipe network's limits
RETURN = "return_c"

WEATHER = (OUTDOOR, WIND_SPEED, IRRADIANCE)
STANDARD = (
    PRICE,
    PRICE_UP,
    PRICE_DOWN,
    PRICE_IMBALANCE,
    HEAT_LOAD,
    OUTDOOR,
    WIND_SPEED,
    IRRADIANCE,
    ELECTRIC_LOAD,
    "wind_mw",
    "pv_mw",
    "wind_forecast_mw",
    "pv_forecast_mw",
)

# What a city run calls the limits of a site's connection.
IMPORT_LIMIT = "import_limit_mw"
EXPORT_LIMIT = "export_limit_mw"

GRID_IMPORT = "grid_import_mw"  # the meter of `[electricity]`; negative when it exports
# What `telemetry/site` may carry besides the series.
SITE_MEASUREMENTS = (GRID_IMPORT, SUPPLY, RETURN)

# Measured series whose forecast travels under a name of its own.
FORECAST_OF = {"wind_mw": "wind_forecast_mw", "pv_mw": "pv_forecast_mw"}

# Derived conditions. No series can have these names.
LOCAL_HOUR = "site/local_hour"
LOCAL_DAY = "site/local_day"  # the ordinal of the local date
COMMITTED = "site/committed"  # 1 where there is a position
DEFICIT_SPREAD = "site/deficit_spread_eur_mwh"  # expected, on top of the day-ahead price
SURPLUS_SPREAD = "site/surplus_spread_eur_mwh"
# In a plan with a position: the most that it would pay for a little more, and the least to give some up.
WOULD_PAY = "site/would_pay_eur_mwh"
WOULD_TAKE = "site/would_take_eur_mwh"
# For `Asset.estimate`: 1 if readings are missing before this one, as after a restart.
AFTER_GAP = "site/after_gap"
# Also for an estimate: the setpoint of the asset's first actuator, if one is in force.
TOLD = "site/told"
# Of a grid connection.
FEE = "fee_eur_mwh"  # where it follows the clock
OTHER_IMPORT = "other_import_mw"  # what its meter shows beyond the site's assets
PEAK_PLANNED = "peak_mw"  # in a plan: how high the month's peak may be by each step's end
PEAK_BEFORE = "peak_before_mw"  # in an account: the month's peak as it began
# Of a fuel with a quota.
SCARCITY = "scarcity_eur_mwh"  # what a MWh is worth later in the quota's period; it is no money
QUOTA_LEFT = "quota_left_mwh"  # as a plan or an account began


def afrr_share(direction: str) -> str:
    """Names the aFRR that was activated in the whole area, over the capacity that was bought."""
    return f"afrr_{direction}_share"


def afrr_price(direction: str) -> str:
    """Names the mean price of that energy."""
    return f"afrr_{direction}_eur_mwh"


def of_fuel(fuel: str, quantity: str) -> str:
    return f"site/fuel/{fuel}/{quantity}"


def of_connection(connection: str, quantity: str) -> str:
    return f"site/{connection}/{quantity}"


def of_network(network: str, quantity: str) -> str:
    """Names a network's `load_mw`, `curve_c`, `supply_c` or `return_c` among the conditions."""
    return f"{network}/{quantity}"


def outlet_share(network: str, outlet_c: float) -> str:
    """Names the share of its rating that a producer with this outlet limit can deliver."""
    return of_network(network, f"share_at_{outlet_c:g}_c")


# Wide enough for anything real, and narrow enough to catch 99999 for "no value".
_RANGE_BY_SUFFIX = {
    "_eur_mwh": (-20_000.0, 20_000.0),
    "_eur_mw_h": (-20_000.0, 20_000.0),
    afrr_share("up"): (0.0, 1.0),
    afrr_share("down"): (0.0, 1.0),
    "_eur_t": (0.0, 10_000.0),
    "_c": (-70.0, 200.0),
    "cop": (0.0, 20.0),
    "_m_s": (0.0, 100.0),
    "_w_m2": (-50.0, 2000.0),
    "_mw": (-1000.0, 1e6),
}


def is_price(name: str) -> bool:
    return name.endswith(("_eur_mwh", "_eur_t", "_eur_mw_h"))


def is_limit(name: str) -> bool:
    return name.endswith("_limit_mw")


def is_measured(name: str) -> bool:
    """Prices and limits are published ahead. Every other series is measured as it happens."""
    return not (is_price(name) or is_limit(name))


def plausible_range(name: str) -> tuple[float, float]:
    """The values that a series of this name can take, by its unit."""
    if (
        is_limit(name)
        or name.startswith("heat_load")
        or (name.startswith("reserve_") and name.endswith("_mw"))
    ):
        return 0.0, 1e6
    if name in (GRID_IMPORT, POSITION):
        return -1e6, 1e6
    for suffix, limits in _RANGE_BY_SUFFIX.items():
        if name.endswith(suffix):
            return limits
    return -math.inf, math.inf
