"""Solvers for decisions that follow each other in time."""
