"""The pages for a rig of several tanks, which take the place of those for one tank."""
