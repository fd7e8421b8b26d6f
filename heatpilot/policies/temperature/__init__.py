"""Steering a network's supply temperature."""
