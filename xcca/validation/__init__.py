"""Held-out skill, tests, intervals and forecasts."""
