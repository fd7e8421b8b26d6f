"""`python -m heatpilot`, and the `heatpilot` command."""

import sys


def main() -> None:
    try:
        from heatpilot.cli import main as cli  # late, so that Ctrl-C while it loads is caught too

        cli.main()
    except KeyboardInterrupt:
        sys.exit("interrupted")


if __name__ == "__main__":
    main()
