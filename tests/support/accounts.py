"""The page's estimate from bare accounts."""

from heatpilot.accounting.statement import estimate_saving
from heatpilot.model.results.accounts import Booked, JournalPeriod


def saving_of(site, accounts):
    return estimate_saving(JournalPeriod([Booked(account, site) for account in accounts]))
