"""The `tank-station` command. Each module is one command, and imports heavy libraries only when run."""

__all__: list[str] = []
