"""From a formulation to its solution: compiling, HiGHS, quick searches, and large sites in parts."""
