"""Baselines for the sharing network."""
