"""Automatic velocity picks: find events, follow the primaries' trend, smooth across the survey."""
