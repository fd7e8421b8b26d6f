"""The sentences with which a backtest's report and its summary open."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from heatpilot.model.results.saving import policy_explained, policy_name
from heatpilot.model.site.money.currency import Currency
from heatpilot.model.time import parse_time
from heatpilot.reports import findings
from heatpilot.reports.backtest import bound
from heatpilot.reports.findings import NEGLIGIBLE_MWH, Summary
from heatpilot.reports.formats import amount, percent, span_text
from heatpilot.reports.saving import Line, Shown, shown

_ASSUMED = {"assumed_flaws": "flaws", "network_loss_mwh": "pipes", "stand_in_income_eur": "reserve prices"}
_NAMED_ITEMS = 2  # of the gains, and of the losses
# Of the demand. A unit whose heat changes by less explains little.
_MOVED_SHARE = 0.002
_NAMED_UNITS = 3  # each way


def shown_saving(summary: Summary) -> Shown:
    return shown(summary["saving_breakdown"], summary["saving_eur"], Currency.named_in(summary))


def opening(summary: Summary) -> list[str]:
    """What was compared with what, the saving, where it came from, and how much was possible."""
    saving = shown_saving(summary)
    return [
        _compared(summary),
        _result(summary, saving),
        _sources(summary, saving),
        *bound.sentences(summary),
    ]


def _compared(summary: Summary) -> str:
    start_s, end_s = parse_time(summary["start"]), parse_time(summary["end"])
    first = datetime.fromtimestamp(start_s, ZoneInfo(summary["timezone"])).date()
    data = "synthetic (made-up) data" if summary["synthetic"] else "the supplied data"
    assumed = " and ".join(words for key, words in _ASSUMED.items() if summary.get(key))
    plant = f"the plant with assumed {assumed}" if assumed else "the plant"
    ours, baseline = (policy_explained(name, summary["chp_rule"]) for name in (summary["policy"], "rules"))
    if summary["foresight"] == "perfect":
        ours += " and was given perfect foresight"
    if "log" in summary:
        baseline = "what the plant really did according to its log, at the same prices"
    elif summary["policy"] == "rules":
        baseline = "the same control"
    return (
        f"In a simulation of {plant} on {span_text(end_s - start_s)} of {data} from {first}, "
        f"{ours}, was compared with a baseline: {baseline}."
    )


def _result(summary: Summary, saving: Shown) -> str:
    who, value = policy_name(summary["policy"]), saving.total.saving
    who = who if who.startswith("heatpilot") else who.capitalize()
    share = findings.saving_share(summary)
    size = saving.amount(abs(value)) + (
        "" if share is None else f" ({percent(abs(share))} of the baseline's cost)"
    )
    money = f"saved {size}" if value > 0 else f"lost {size}" if value < 0 else "saved nothing"
    return f"{who} {money}, {_service(summary)}."


def _service(summary: Summary) -> str:
    unmet_mwh, usual_mwh = summary["unmet_mwh"], summary["baseline_unmet_mwh"]
    if findings.left_more_unmet(summary):
        more = amount(unmet_mwh - usual_mwh, "MWh")
        return f"but left {more} more heat undelivered, so the two cannot be compared"
    if usual_mwh - unmet_mwh > NEGLIGIBLE_MWH:
        heat = f"and delivered {amount(usual_mwh - unmet_mwh, 'MWh')} of heat that the baseline did not"
    elif unmet_mwh > NEGLIGIBLE_MWH:
        heat = f"and both left {amount(unmet_mwh, 'MWh')} of heat undelivered"
    else:
        heat = "and both delivered all the heat"
    return heat + ", though its customers were colder" * findings.left_colder(summary)


def _sources(summary: Summary, saving: Shown) -> str:
    items = sorted([*saving.by_item, saving.stored], key=lambda line: -line.saving)
    gains = [line for line in items if line.saving > 0]
    losses = [line for line in reversed(items) if line.saving < 0]
    if not gains and not losses:
        return "No item of the cost differs."

    def listed(lines: Sequence[Line]) -> str:
        named = lines if len(lines) <= _NAMED_ITEMS + 1 else lines[:_NAMED_ITEMS]
        parts = [f"{saving.amount(abs(x.saving))} on {x.label[0].lower()}{x.label[1:]}" for x in named]
        if rest := lines[len(named) :]:
            parts.append(f"{saving.amount(abs(sum(x.saving for x in rest)))} on {len(rest)} smaller items")
        return joined(parts)

    sides = [f"{verb} {listed(lines)}" for verb, lines in (("gained", gains), ("gave up", losses)) if lines]
    usual = summary["baseline_heat_made_mwh"]
    more_mwh = {name: mwh - usual[name] for name, mwh in summary["heat_made_mwh"].items()}
    moved = heat_moved(more_mwh, summary["labels"], summary["heat_demand_mwh"])
    return f"It {', and '.join(sides)}{f'; in heat, it took {moved}' * bool(moved)}."


def heat_moved(more_mwh: Mapping[str, float], labels: Mapping[str, str], demand_mwh: float) -> str:
    """The units whose heat changed, each way. Empty if none did by much."""
    least_mwh = max(_MOVED_SHARE * demand_mwh, NEGLIGIBLE_MWH)
    told = []
    for word, way in (("less", -1), ("more", 1)):
        moved = sorted(((way * mwh, n) for n, mwh in more_mwh.items() if way * mwh > least_mwh), reverse=True)
        named = moved if len(moved) <= _NAMED_UNITS else moved[: _NAMED_UNITS - 1]
        told += [f"{amount(mwh, 'MWh')} {word} from {labels[name]}" for mwh, name in named]
        if rest := moved[len(named) :]:
            told.append(f"{amount(sum(mwh for mwh, _ in rest), 'MWh')} {word} from {len(rest)} other units")
    return joined(told) if told else ""


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
