"""The control loop and its safety, in a process of their own."""
