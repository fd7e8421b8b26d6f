"""Helsinki's supply pipes, for tests."""

MWH_PER_K = 68_095 * 4.2 / 3600


def pipes(ramp_k_per_h=1000, **keys):
    return {"kind": "network", "volume_m3": 68_095, "ramp_k_per_h": ramp_k_per_h, **keys}
