"""Running a test, or commissioning."""
