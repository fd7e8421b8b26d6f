"""Offline questions about a site: investment, sizing and the published cases."""
