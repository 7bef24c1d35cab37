"""What the station learns of the rig as it runs. The guard and its alarms rest on this."""
