"""The clock by which a leader stops. All processes of a machine read the same one."""

import time

# Unlike the plain monotonic clock, Linux's boot clock runs on while the machine is suspended.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def lease_time_s() -> float:
    return time.clock_gettime(_CLOCK)
