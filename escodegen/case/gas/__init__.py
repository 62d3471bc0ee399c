"""What a case says of a gas: its constants, its states, its boundaries and its forces."""
