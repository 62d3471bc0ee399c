"""Example cases, and the scripts that make their meshes. `escodegen example NAME` copies one out."""
