"""Devices in software, which serve the simulated bench over their real wire protocols."""

__all__: list[str] = []
