"""Limits and prices that the plan must obey."""
