"""Devices, the data layout, and the launches that make a residual and a time step."""
