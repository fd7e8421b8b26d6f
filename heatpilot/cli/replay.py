"""`heatpilot replay`."""

import typer

from heatpilot.cli.explain import AtOption, StateOption
from heatpilot.cli.options import JsonOption, note, print_json, time_option
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time


def command(state: StateOption, at: AtOption = None, json: JsonOption = False) -> None:
    """Make a journaled plan again from its inputs, and check that the objective is the same."""
    from importlib.metadata import version

    from heatpilot.adapters.journal.reader import JournalReader
    from heatpilot.policies.portfolio import NoPlan, Planner
    from heatpilot.reports.explain.moment import has_lapsed, latest_cycle
    from heatpilot.reports.explain.replay import compare_plans, replay_text

    at_s = time_option(at, "--at")
    with JournalReader(state) as journal:
        cycle = latest_cycle(journal, at_s)
        at_s = cycle.situation.now_s if at_s is None else at_s
        plan_id = None if has_lapsed(cycle, at_s) else cycle.plan_id
        record = None if plan_id is None else journal.plan_record(plan_id)
    if record is None:
        raise InputError(f"--at: the journal has no plan in use at {format_time(at_s)}; `explain` says why")
    by_rules = record.plan.status == "rules"
    try:
        replayed = Planner("rules" if by_rules else "milp").plan(record.plan.id, record.snapshot)
    except NoPlan as error:
        note(f"error: plan {record.plan.id} could not be made again: {error}")
        raise typer.Exit(1) from None
    gap = 0.0 if by_rules else record.snapshot.site.control.gap
    result = compare_plans(record.plan, replayed, gap, (record.version, version("heatpilot")))
    if json:
        print_json(result)
    else:
        print(replay_text(result))
    if not result["agrees"]:
        raise typer.Exit(1)
