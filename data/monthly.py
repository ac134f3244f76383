"""The truth behind the ``monthly`` example, under its released import path."""

from .examples.monthly import LAG_WEIGHTS, SEASONS, monthly_tables, season, warmth

__all__ = ["LAG_WEIGHTS", "SEASONS", "monthly_tables", "season", "warmth"]
