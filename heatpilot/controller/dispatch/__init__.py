"""The dispatch loop: from a plan and the estimates to guarded setpoints."""
