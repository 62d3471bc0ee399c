"""What a user need not write of a system. Nothing here is trusted: its results go through `proving`."""
