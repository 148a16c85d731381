"""Baselines for the workplace lot."""
