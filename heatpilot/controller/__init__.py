"""The controller, which has no I/O, and the daemon that drives it through ports."""
