"""A user's functions: called once, frozen into records, and admitted or refused by their verdicts."""
