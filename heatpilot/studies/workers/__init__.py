"""The processes that solve cases, on this machine or on a cluster."""
