"""The search for amounts, by solving the network at trial values. Start at `histories.py`."""
