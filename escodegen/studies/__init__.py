"""Runs that the product makes on itself: the entropy check, the benchmark and the autotuner."""
