"""Measurements of speed, memory and long runs. `make bench` and `make bench-long` run them."""

import os

# As the command does, and before numpy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
