"""Means over the quantities: in closed form, on grids, or by sampling."""
