"""What follows from known parameters."""
