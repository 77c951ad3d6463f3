"""What operators ask for, and the overrides that they leave in force."""
