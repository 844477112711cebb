"""Solvers for decisions that observe continuous quantities."""
