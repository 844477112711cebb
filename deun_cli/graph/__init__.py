"""Decomposability, completion and the junction tree, as the paper defines them."""
