"""Live sources: real receivers and the simulated one."""
