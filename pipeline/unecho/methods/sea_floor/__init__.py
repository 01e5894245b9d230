"""The time and depth of the sea floor."""
