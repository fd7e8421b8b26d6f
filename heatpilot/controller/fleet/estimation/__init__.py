"""What is inferred of each tank from its reports: its thermostat, its heat, its hygiene and its faults."""
