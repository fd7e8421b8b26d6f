"""`heatpilot schema`."""

from heatpilot.cli.options import print_json


def command() -> None:
    """Print the site file's JSON Schema, for editors."""
    from heatpilot.adapters.files.site_schema import site_schema

    print_json(site_schema())
