"""Trace editing, filters, gains, statics and mutes."""
