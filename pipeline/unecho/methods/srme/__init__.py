"""Surface-related multiple elimination, and adaptive subtraction."""
