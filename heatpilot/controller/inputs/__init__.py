"""Checks what arrives, and keeps the latest that can be trusted."""
