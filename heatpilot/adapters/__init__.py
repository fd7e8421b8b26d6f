"""The outside world: the broker, files, the solver process and HTTP."""
