"""Meshes: reading, connectivity, geometry and partitioning, in NumPy."""
