"""The grid company's bill for the twins, counted apart from the controller's own."""

from datetime import datetime

from heatpilot.model.site import Site
from heatpilot.model.tariffs import rate_on
from heatpilot.model.time import HOUR_S, floor_time

# Every zone's hours begin at a quarter of UTC's.
_QUARTER_S = 900.0


class GridBill:
    """Of one connection."""

    def __init__(self, site: Site, name: str) -> None:
        self._zone, self._connection = site.zone, site.grid_connections[name]
        self._window: tuple[float, float] = (0.0, 0.0)  # its start, and the MWh bought in it
        known = self._connection.peak_so_far
        self._peaks_mw = {} if known is None else {known.day.replace(day=1): known.mw}

    def add(self, start_s: float, length_s: float, bought_mw: float) -> tuple[float, float]:
        """The fees and the peak charge that this adds, in EUR."""
        connection, end_s = self._connection, start_s + length_s
        if not (connection.fees or connection.peak_eur_mw):
            return bought_mw * (length_s / HOUR_S) * connection.fee_eur_mwh, 0.0
        fees_eur = peak_eur = 0.0
        while start_s < end_s:
            until_s = min(
                end_s, *(floor_time(start_s, s) + s for s in (_QUARTER_S, connection.peak_window_s))
            )
            mwh = bought_mw * (until_s - start_s) / HOUR_S
            fees_eur += mwh * connection.fee_at(datetime.fromtimestamp(start_s, self._zone))
            peak_eur += self._raise_peak(floor_time(start_s, connection.peak_window_s), mwh)
            start_s = until_s
        return fees_eur, peak_eur

    def _raise_peak(self, window_start_s: float, mwh: float) -> float:
        mwh += self._window[1] if self._window[0] == window_start_s else 0.0
        self._window = (window_start_s, mwh)
        month = datetime.fromtimestamp(window_start_s, self._zone).date().replace(day=1)
        before_mw = self._peaks_mw.get(month, 0.0)
        self._peaks_mw[month] = max(before_mw, mwh * HOUR_S / self._connection.peak_window_s)
        eur_mw = float(rate_on(self._connection.peak_eur_mw, month.toordinal()))
        return (self._peaks_mw[month] - before_mw) * eur_mw
