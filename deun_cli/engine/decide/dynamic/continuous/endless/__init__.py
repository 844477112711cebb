"""The same recursion for periods without end. Start at `iteration.py`."""
