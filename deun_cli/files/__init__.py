"""Bytes to models and back. Only this package knows about lines and columns."""
