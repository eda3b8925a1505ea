"""What is to be scheduled: processes, sensors, channels, the radio and the simulator."""
