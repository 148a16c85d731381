"""Baselines for the parking structure with octopus chargers."""
