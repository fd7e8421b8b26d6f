"""The page's estimate from bare accounts."""

from heatpilot.accounting.statement import estimate_saving
from heatpilot.model.statement import Booked, Books


def saving_of(site, accounts):
    return estimate_saving(Books([Booked(account, site) for account in accounts]))
