"""`python -m heatpilot`, and the `heatpilot` command."""

import os
import sys


def main() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from heatpilot.cli import main as cli  # late, so that Ctrl-C while it loads is caught too

        cli.main()
    except KeyboardInterrupt:
        sys.exit("interrupted")


if __name__ == "__main__":
    main()
