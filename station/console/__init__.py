"""The console, which `tank-station gui` opens. Nothing here is for scripts."""
