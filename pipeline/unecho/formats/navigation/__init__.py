"""Navigation files and observers' logs, and their merge with the trace headers."""
