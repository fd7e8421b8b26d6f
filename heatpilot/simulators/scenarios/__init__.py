"""Scripted events against the closed loop, and a verdict on what was expected."""
