"""`python -m heatpilot`, and the `heatpilot` command."""

import gc
import os
import sys

# At the default of 700, loading the libraries sets off hundreds of collections that find nothing.
_NEW_OBJECTS_A_COLLECTION = 50_000


def main() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_NEW_OBJECTS_A_COLLECTION)
    try:
        from heatpilot.cli import main as cli  # late, so that Ctrl-C while it loads is caught too

        cli.main()
    except KeyboardInterrupt:
        sys.exit("interrupted")
    finally:
        gc.freeze()  # or the interpreter searches all that was loaded for garbage as it ends


if __name__ == "__main__":
    main()
