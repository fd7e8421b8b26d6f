"""How a policy says that it has no plan."""


class NoPlan(Exception):
    """The solver gave no usable result. The message says why, for the operator."""
