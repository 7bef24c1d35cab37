"""The guard of several tanks. It learns their flows, and holds back whichever actuator feeds one at risk."""
