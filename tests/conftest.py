import os
import sys

# Hundreds of processes import the package, and without a cache each would compile it anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
