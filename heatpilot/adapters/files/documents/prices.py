"""What the price formats share."""

from heatpilot.adapters.files.documents.fields import quoted


def currency_notes(currency: str) -> list[str]:
    """Only a price in euros can become one of heatpilot's price series."""
    if currency == "EUR":
        return []
    fault = f"prices are in {quoted(currency)}" if currency else "the prices' currency is not stated"
    return [f"{fault}, and no exchange rate is applied; a site needs prices in EUR"]
