"""The linear operators between a Radon panel and a gather."""
