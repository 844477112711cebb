"""Amounts by linear programming, where a model allows it. Start at `best_amounts.py`."""
