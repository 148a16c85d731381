"""Charging records."""
