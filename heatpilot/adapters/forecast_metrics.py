"""How the forecasts that plans used have fared, for Prometheus."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily, Metric

from heatpilot.model.forecast import LEADS_H, Skill


def forecast_metrics(skills: Mapping[str, Skill]) -> Iterator[Metric]:
    labels = ["series", "lead"]
    error = GaugeMetricFamily(
        "heatpilot_forecast_error", "Mean absolute error of about a week, in the series' unit.", labels=labels
    )
    coverage = GaugeMetricFamily(
        "heatpilot_forecast_coverage_ratio", "Share of those hours within the 80 % band.", labels=labels
    )
    for name, skill in skills.items():
        for lead_h, hours, absolute, covered in zip(
            LEADS_H, skill.hours, skill.absolute, skill.covered, strict=True
        ):
            if hours > 0:
                error.add_metric([name, f"{lead_h}h"], absolute / hours)
                coverage.add_metric([name, f"{lead_h}h"], covered / hours)
    yield from (error, coverage)
