"""`heatpilot check`."""

from heatpilot.cli.options import SiteArgument
from heatpilot.model.time import format_duration

_MODES = {
    "auto": "writes setpoints",
    "shadow": "plans and records, writes no setpoints",
}


def command(site_path: SiteArgument) -> None:
    """Validate a site file and summarise it."""
    from heatpilot.adapters.files.site_file import load_site

    site = load_site(site_path)
    control = site.control
    print(f"{site_path} is valid.")
    print(f"Site:     {site.name} ({site.timezone})")
    print(f"Mode:     {control.mode}" + (f" ({_MODES[control.mode]})" if control.mode in _MODES else ""))
    print(f"Plans:    every {format_duration(control.step_s)}, {format_duration(control.horizon_s)} ahead")
    print(f"Series:   {', '.join(site.series_needed)}")
    for label, names in (("Feeds:", site.feeds), ("Devices:", site.devices), ("Reserves:", site.reserves)):
        if names:
            print(f"{label:9} {', '.join(names)}")
    if site.market.has_position:
        print(f"Market:   bids day-ahead, with {site.market.imbalance} imbalances")
    print("Assets:")
    name_width = max(len(name) for name in site.assets)
    kind_width = max(len(asset.kind) for asset in site.assets.values())
    for name, asset in site.assets.items():
        keys = (field.alias or key for key, field in type(asset).model_fields.items() if field.is_required())
        values = {key: getattr(asset, key, None) for key in ("capacity_mwh", *keys)}
        sizes = ", ".join(f"{key} = {v:.10g}" for key, v in values.items() if isinstance(v, int | float))
        print(f"  {name:{name_width}}  {asset.kind:{kind_width}}  {sizes}".rstrip())
