"""What is open: the cases, their runs and results, and their files. No Qt."""
