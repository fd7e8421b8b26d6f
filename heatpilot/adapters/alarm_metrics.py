"""The alarms for Prometheus. Counts read 0 while all is well, so that a rule has a series to watch."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

from prometheus_client.core import GaugeMetricFamily, Metric

from heatpilot.controller.annunciator import Listed
from heatpilot.model.alarm_kinds import KINDS, PRIORITIES, alarm_kind

_STATES = ("unacknowledged", "acknowledged", "consequence", "shelved")


def alarm_metrics(listed: Sequence[Listed]) -> Iterator[Metric]:
    by_kind = GaugeMetricFamily("heatpilot_alarms", "Alarms that stand and are not shelved.", labels=["kind"])
    kinds = Counter(entry.alarm.kind for entry in listed if entry.shelved is None)
    for kind in dict.fromkeys((*KINDS, *kinds)):
        by_kind.add_metric([kind], kinds[kind])
    yield by_kind

    by_priority = GaugeMetricFamily(
        "heatpilot_alarms_by_priority", "Alarms that stand.", labels=["priority", "state"]
    )
    counts = Counter((entry.priority, _state(entry)) for entry in listed)
    for labels in product(PRIORITIES, _STATES):
        by_priority.add_metric(labels, counts[labels])
    yield by_priority

    names = ["kind", "subject", "priority", "cause", "consequence", "action"]
    each = GaugeMetricFamily(
        "heatpilot_alarm_info", "1 for each alarm in the status's reasons.", labels=names
    )
    for kind, subject, priority in dict.fromkeys((*e.alarm[:2], e.priority) for e in listed if e.annunciated):
        told = alarm_kind(kind, subject)
        each.add_metric([kind, subject, priority, told.cause, told.consequence, told.action], 1)
    yield each


def _state(entry: Listed) -> str:
    if not entry.annunciated:
        return "consequence" if entry.shelved is None else "shelved"
    return "unacknowledged" if entry.acknowledged is None else "acknowledged"
