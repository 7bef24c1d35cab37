"""Tank Station: operate, simulate, identify and tune a laboratory tank rig."""

__all__: list[str] = []
