"""The Radon transform and the demultiple built on it."""
