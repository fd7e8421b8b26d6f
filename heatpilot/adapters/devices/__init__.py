"""Boilers, pumps and meters behind Modbus, OPC UA or a vendor's MQTT topics."""
