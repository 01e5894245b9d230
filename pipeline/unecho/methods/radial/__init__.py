"""The radial-trace transform and the steps built on it."""
