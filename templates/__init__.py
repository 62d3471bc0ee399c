"""The loops and data movement of each kernel. A template's `build` returns its skeletons."""
