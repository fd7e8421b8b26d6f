"""Measures the month's peak at each connection that pays for one."""

from collections.abc import Mapping
from dataclasses import replace

from heatpilot.model.assets.base import MAIN_CONNECTION
from heatpilot.model.conditions import derive_now
from heatpilot.model.series_names import GRID_IMPORT
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState

_STORED_EVERY_S = 60.0


class PeakWatch:
    def __init__(self, peaks: Mapping[str, Peak]) -> None:
        self.peaks = peaks  # never changed in place
        self.revision = 0

    def observe(
        self,
        site: Site,
        now_s: float,
        stale_s: float,
        states: Mapping[str, AssetState],
        measured: Mapping[str, float],
    ) -> None:
        """A reading holds since the last one. Nothing is counted for a gap, or for a silent asset."""
        conditions, peaks = derive_now(site, measured, states, now_s), dict(self.peaks)
        drawn_mw = dict.fromkeys(site.grid_connections, 0.0)
        for name, state in states.items():
            asset, values = site.assets[name], state.values
            if "electricity_mw" in values:
                drawn_mw[asset.connection] += values["electricity_mw"]
            else:
                for actuator in asset.actuators(conditions):
                    drawn_mw[asset.connection] += (
                        values.get(actuator.point, 0) * actuator.electricity_per_unit
                    )
        for name in site.peak_connections:
            import_mw = (
                measured.get(GRID_IMPORT, drawn_mw[name]) if name == MAIN_CONNECTION else drawn_mw[name]
            )
            peak = before = peaks.get(name, Peak(now_s))
            if now_s - peak.time_s <= stale_s:
                peak = peak.after(site, name, import_mw, now_s)
            peaks[name] = replace(peak.at(site, name, now_s), other_mw=import_mw - drawn_mw[name])
            self.revision += before.time_s // _STORED_EVERY_S != now_s // _STORED_EVERY_S
        self.peaks = peaks

    def learn(self, site: Site, others: Mapping[str, Peak]) -> None:
        """Take over what another controller has measured, where that is more."""
        peaks = dict(self.peaks)
        for name in others.keys() & set(site.peak_connections):
            own = peaks.get(name, others[name])
            time_s = max(own.time_s, others[name].time_s)
            own, other = own.at(site, name, time_s), others[name].at(site, name, time_s)
            peaks[name] = replace(
                own, mw=max(own.mw, other.mw), window_mwh=max(own.window_mwh, other.window_mwh)
            )
        self.peaks = peaks
