"""What is kept on the disk: the state and the history."""
