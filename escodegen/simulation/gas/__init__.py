"""What a run can tell of a gas, beyond what it tells of any system."""
