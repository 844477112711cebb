"""Reductions: each turns a network into a simpler one that has the same best policy."""
