"""What runs once a tick, around the rules."""
