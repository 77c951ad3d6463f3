"""What runs once a tick, around the rules. Start at tick.py."""
