"""Policies, rollouts, statistics and comparisons."""
