"""MQTT: the payloads, a connection that mends itself, and the daemon's side of the bus."""
