"""Calls into Windows. Import these only there."""
