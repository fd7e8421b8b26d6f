"""Plants in PyPSA. They share no code and no numbers with heatpilot."""

import pandas as pd
import pypsa


def reference_cost_eur(path, start, hours):
    """The least cost of examples/reference.toml over `hours` from `start`."""
    return _least_cost_eur(reference_plant(_read(path, start, hours)))


def chp_cost_eur(path, start, hours):
    """The same plant with a back-pressure and an extraction unit, both off at the start."""
    data = _read(path, start, hours)
    plant = reference_plant(data)
    plant.add("Bus", ["coal", "steam"])
    plant.add(
        "Generator", "sale", bus="power", p_nom=1e5, p_min_pu=-1, p_max_pu=0, marginal_cost=data.price_eur_mwh
    )
    plant.add("Generator", "coal supply", bus="coal", p_nom=1e5, marginal_cost=22 + 0.34 * 10)
    # 420 MW of heat and 220 of electricity from 800 of coal; 580 and 630 from 1375 of gas.
    for name, fuel, heat, fuel_mw, heat_mw, power_mw, start_eur, up_h, down_h in (
        ("back-pressure", "coal", "heat", 800, 420, 220, 4000, 6, 4),
        ("extraction", "fuel", "steam", 1375, 580, 630, 9000, 3, 2),
    ):
        plant.add(
            "Link", name, bus0=fuel, bus1=heat, bus2="power", p_nom=fuel_mw,
            efficiency=heat_mw / fuel_mw, efficiency2=power_mw / fuel_mw,
            committable=True, p_min_pu=0.4, start_up_cost=start_eur,
            min_up_time=up_h, min_down_time=down_h, up_time_before=0, down_time_before=99,
        )  # fmt: skip
    plant.add("Link", "extracted", bus0="steam", bus1="heat", p_nom=580)
    plant.add("Link", "condensed", bus0="steam", bus1="power", efficiency=(696 - 630) / 580, p_nom=580)
    cost_eur = _least_cost_eur(plant, mip_rel_gap=1e-6)
    return cost_eur, int(plant.links_t.start_up.to_numpy().sum().round())


def reference_plant(data):
    least_level = pd.Series([0.0] * (len(data) - 1) + [2500 / 5000])
    plant = pypsa.Network()
    plant.set_snapshots(data.index)
    plant.add("Bus", ["power", "heat", "fuel", "water"])
    plant.add("Load", "city", bus="heat", p_set=data.heat_load_mw)
    plant.add("Generator", "grid", bus="power", p_nom=1e5, marginal_cost=data.price_eur_mwh + 15)
    plant.add("Generator", "gas supply", bus="fuel", p_nom=1e5, marginal_cost=45)
    # A link is rated by what goes in.
    plant.add("Link", "hp", bus0="power", bus1="heat", efficiency=3.0, p_nom=300 / 3.0)
    plant.add("Link", "eb", bus0="power", bus1="heat", efficiency=0.99, p_nom=400 / 0.99)
    plant.add("Link", "gas", bus0="fuel", bus1="heat", efficiency=0.9, p_nom=3000 / 0.9)
    plant.add("Link", "pipe", bus0="heat", bus1="water", p_nom=400, p_min_pu=-1)
    plant.add("Store", "tank", bus="water", e_nom=5000, e_initial=2500, e_min_pu=least_level)
    return plant


def _read(path, start, hours):
    return pd.read_csv(path, index_col="time").loc[f"{start}T00:00:00Z" :].iloc[:hours].reset_index()


def _least_cost_eur(plant, **options):
    status = plant.optimize(
        io_api="direct", include_objective_constant=False, log_to_console=False, **options
    )
    assert status == ("ok", "optimal")
    return plant.objective
