"""From a fleet's tanks to one asset, and from its setpoint back to each tank."""
