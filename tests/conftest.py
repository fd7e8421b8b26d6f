import gc
import os
import sys

# Hundreds of processes import the package, and without a cache each would compile it anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# As the command does. Beside other workers, BLAS threads spend their time waiting for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """All that has been imported lives to the end, so the garbage collector need not walk it again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes over half a second, and is left out of `make test`")
