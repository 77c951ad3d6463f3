"""The child process that solves each problem."""
