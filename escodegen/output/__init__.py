"""What a run writes, and the report made from it."""
