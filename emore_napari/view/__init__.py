"""What is being looked at, as an evented model. No Qt."""
