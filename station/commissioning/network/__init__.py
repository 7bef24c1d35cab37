"""Commissioning a rig of several tanks."""
