"""What scanner formats share: from a table of acquisitions to a `Scan`."""
