"""Reads JSON and XML: the formats of the publishers, and any other list of records."""
