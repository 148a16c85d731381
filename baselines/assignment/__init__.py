"""Baselines for charger assignment."""
