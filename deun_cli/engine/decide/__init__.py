"""Finds the best policy of a network. Start at `planner.py`."""
