"""Left-ventricular function: contours, volumes and the report. docs/function.md has the method."""
