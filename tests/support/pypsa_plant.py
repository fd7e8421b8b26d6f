"""The plant of examples/reference.toml in PyPSA. It shares no code and no numbers with heatpilot."""

import pandas as pd
import pypsa


def reference_cost_eur(path, start, hours):
    """The least cost of `hours` from `start`, with the data file read by pandas."""
    data = pd.read_csv(path, index_col="time").loc[f"{start}T00:00:00Z" :].iloc[:hours].reset_index()
    least_level = pd.Series([0.0] * (hours - 1) + [2500 / 5000])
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
    status = plant.optimize(io_api="direct", include_objective_constant=False, log_to_console=False)
    assert status == ("ok", "optimal")
    return plant.objective
