"""The two sites of a business case: how they differ, and how they are made comparable."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.series_names import SITE_MEASUREMENTS, STANDARD
from heatpilot.model.site.changes import SiteChange, site_changes
from heatpilot.model.site.site import POINT_TABLES, Site
from heatpilot.model.time import HOUR_S, format_duration
from heatpilot.policies.horizon import looking_ahead, suited_horizon_s
from heatpilot.studies.appraisal import DEFAULT_LIFETIME_YEARS, Costs

Pair = tuple[Site, Site]  # with the change, and without it

# No simulation reads these.
_IDLE_KEYS = ("name", "devices", "templates", "feeds", *POINT_TABLES)
HORIZON_KEYS = ("control.horizon", "control.fine_horizon", "control.far_steps")


def rebuilt(site: Site, **changes: Any) -> Site:
    # Not `model_copy`, which would keep what the site has cached about its assets.
    fields = {name: getattr(site, name) for name in site.model_fields_set}
    return Site.model_validate({**fields, **site.model_dump(include=set(POINT_TABLES)), **changes})


def without(site: Site, names: Collection[str]) -> Site:
    """The site less these assets and the settings that name them. Every network keeps its load."""
    assets = {name: asset for name, asset in site.assets.items() if name not in names}
    if not assets:
        raise InputError("--assets names every asset, so nothing is left to compare with; name fewer")
    networks = {
        key: table.model_copy(update={"balancing_units": [u for u in table.balancing_units if u in assets]})
        for key, table in site.heat_networks.items()
    }
    reserves = {
        key: table.model_copy(update={"assets": [unit for unit in table.assets if unit in assets]})
        for key, table in site.reserves.items()
        if assets.keys() & site.providers[key]
    }
    emptied: dict[str, Any] = {key: {} for key in ("devices", *POINT_TABLES)}
    try:
        smaller = rebuilt(site, assets=assets, networks=networks, reserves=reserves, **emptied)
    except ValidationError as error:
        raise InputError(
            f"--assets: the site is not valid without {', '.join(names)}: {_why(error)}"
        ) from None
    points = {*STANDARD, *SITE_MEASUREMENTS, *smaller.series_needed, *smaller.series_of_reserves}
    points.update(point for asset in assets.values() for point in asset.points())
    tables = site.model_dump(include=set(POINT_TABLES)).items()
    return rebuilt(smaller, **{key: {p: table[p] for p in table if p in points} for key, table in tables})


def _why(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def differences(site: Site, other: Site) -> list[SiteChange]:
    """From `other` to `site`. A network that has only its defaults is as good as none."""
    networks = {name: table.metered for name, table in (site.heat_networks | other.heat_networks).items()}
    blank = {name: type(table)() for name, table in networks.items()}
    old, new = (
        one.unlabelled().model_copy(update={"networks": blank | one.networks}) for one in (other, site)
    )
    return [change for change in site_changes(old, new) if change.key.split(".")[0] not in _IDLE_KEYS]


def changed_assets(site: Site, other: Site) -> list[str]:
    def keys(one: Site, name: str) -> object:
        return one.assets[name].unlabelled().model_dump() if name in one.assets else None

    return [name for name in site.assets | other.assets if keys(site, name) != keys(other, name)]


def added_costs(
    site: Site,
    other: Site,
    investment_eur: Mapping[str, float],
    fixed_eur_per_year: Mapping[str, float],
    lifetime_years: int | None,
) -> dict[str, list[Costs]]:
    """For each asset that differs, what it costs in `site` less what it costs in `other`.

    The amounts that are given replace that difference. It has two parts if the lifetimes differ.
    """
    names = changed_assets(site, other)
    for flag, given in (("--investment", investment_eur), ("--fixed", fixed_eur_per_year)):
        for name in given.keys() - set(names):
            remedy = suggest(name, names) if names else "set investment_eur with --set"
            raise InputError(f"{flag}: {name!r} is not among --assets, nor otherwise changed; {remedy}")
    costs = {}
    for name in names:
        pair = site.assets.get(name), other.assets.get(name)
        lives = [lifetime_years or asset.lifetime_years for asset in pair if asset is not None]
        life, *old_life = [years for years in lives if years] or [DEFAULT_LIFETIME_YEARS]
        new_eur, old_eur = ((asset and asset.investment_eur) or 0.0 for asset in pair)
        new_fixed, old_fixed = (
            0.0 if asset is None or _closes_alone(asset, twin) else asset.fixed_eur_per_year
            for asset, twin in (pair, pair[::-1])
        )
        fixed_eur = fixed_eur_per_year.get(name, new_fixed - old_fixed)
        if name not in investment_eur and old_eur and old_life and old_life != [life]:
            costs[name] = [Costs(new_eur, fixed_eur, life), Costs(-old_eur, 0.0, old_life[0])]
        else:
            costs[name] = [Costs(investment_eur.get(name, new_eur - old_eur), fixed_eur, life)]
    return costs


def enlarged(site: Site, other: Site) -> list[str]:
    """The assets that are new in `site`, or can give or hold more."""

    def sizes(one: Site, name: str) -> tuple[float, float, float]:
        main = one.rated[name][0]
        return main.high, -main.low, main.reservoir.max_mwh if main.reservoir else 0.0

    return [
        name
        for name in site.assets
        if name not in other.assets or np.greater(sizes(site, name), sizes(other, name)).any()
    ]


def _closes_alone(asset: Asset, twin: Asset | None) -> bool:
    return asset.closed is not None and twin is not None and twin.closed is None


def in_force(pair: Pair) -> tuple[Pair, list[str]]:
    """With notes. The recorded years stand for those after the change, whenever it is dated."""
    names, notes = changed_assets(*pair), []

    def settled(site: Site, other: Site) -> Site:
        updates, closed = {}, []
        for name in (name for name in names if name in site.assets):
            asset, twin = site.assets[name], other.assets.get(name)
            if _closes_alone(asset, twin):
                closed.append(name)
                notes.append(f"{name} counts as closed throughout, although it closes on {asset.closed}")
            elif asset.commissioned and (twin is None or twin.commissioned == asset.commissioned):
                updates[name] = {"commissioned": None}
                notes.append(f"{name} counts as in service throughout, not only from {asset.commissioned}")
        site = _updated(site, updates)
        return without(site, closed) if closed else site

    return (settled(*pair), settled(*pair[::-1])), notes


def dated_assets(pair: Pair) -> list[str]:
    """Those that differ, and whose difference holds only from or until a date."""
    return [
        name
        for name in changed_assets(*pair)
        if any(a.commissioned or a.closed for site in pair if (a := site.assets.get(name)) is not None)
    ]


def equally_filled(pair: Pair) -> tuple[Pair, list[str]]:
    """With notes. In a part year, heat that only one site starts with would be carried between seasons."""
    notes = []

    def lowered(site: Site, other: Site) -> Site:
        updates = {}
        for name, store in site.assets.items():
            if isinstance(store, HeatStore | Battery):
                twin = other.assets[name].initial_values() if name in other.assets else {}
                kept_mwh = store.kept_mwh if isinstance(store, HeatStore) else store.min_mwh
                level_mwh = max(twin.get("level_mwh", 0.0), kept_mwh, store.end_mwh or 0.0)
                if level_mwh < store.initial_values()["level_mwh"]:
                    updates[name] = {"initial_mwh": level_mwh}
                    notes.append(f"{name} starts at {level_mwh:,.6g} MWh, so that the two sites start alike")
        return _updated(site, updates)

    return (lowered(*pair), lowered(*pair[::-1])), notes


def _updated(site: Site, updates: Mapping[str, Mapping[str, object]]) -> Site:
    assets = {name: site.assets[name].model_copy(update=keys) for name, keys in updates.items()}
    return rebuilt(site, assets=site.assets | assets) if assets else site


def with_horizon(pair: Pair, wanted_s: float | str | None) -> tuple[Pair, dict[str, Any]]:
    """One horizon for both, and what the summary says of it. `wanted_s` is a length, `auto` or None.

    Sites that differ in nothing but their horizons keep them, since that is then the question.
    """
    suited_s = max(map(suited_horizon_s, pair))
    stated_s = [site.control.horizon_s for site in pair if "horizon_s" in site.control.model_fields_set]
    keys = {change.key for change in differences(*pair)}
    if isinstance(wanted_s, float | int):
        source, horizon_s = "flag", float(wanted_s)
    elif wanted_s is None and stated_s:
        source, horizon_s = "site", stated_s[0]
    else:
        source, horizon_s = "rule", suited_s

    def ahead(site: Site, other: Site) -> Site:
        if source == "site" and keys and keys <= set(HORIZON_KEYS):
            return site
        # Merged steps cost a little, so either both sites have them or neither.
        site = looking_ahead(site, horizon_s, merged=other.equal_steps_s < horizon_s)
        try:
            return rebuilt(site, control=site.control.model_dump(exclude_none=True))
        except ValidationError as error:
            raise InputError(f"--horizon {format_duration(horizon_s)}: {_why(error)}") from None

    pair = ahead(*pair), ahead(*pair[::-1])
    fine_s = pair[0].control.fine_horizon_s
    return pair, {
        "hours": pair[0].control.horizon_s / HOUR_S,
        "without_hours": pair[1].control.horizon_s / HOUR_S,
        "fine_hours": None if fine_s is None else fine_s / HOUR_S,
        "suited_hours": suited_s / HOUR_S,
        "chosen_by": source,
    }
