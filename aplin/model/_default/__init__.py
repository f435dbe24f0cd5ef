"""What the default method adds: working sets and joint corrections."""
