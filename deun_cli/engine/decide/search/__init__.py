"""Searches: among the policies of decisions that forget, among selections, and for amounts."""
