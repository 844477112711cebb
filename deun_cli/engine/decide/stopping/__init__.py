"""Decisions in turn, each of whose futures depends on a few states and one quantity."""
