"""What reports share: HTML pages, CSV tables and paired statistics."""
