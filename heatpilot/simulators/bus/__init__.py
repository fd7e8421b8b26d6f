"""The simulated plant on MQTT, Modbus and OPC UA."""
