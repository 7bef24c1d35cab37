"""Fitting the model of a real rig: its outlet, its inflow curve, its delays and its backlash."""
