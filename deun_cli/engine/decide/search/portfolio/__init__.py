"""The best selection among many decisions that observe nothing. Start at `solution.py`."""
