"""The chain of constraints, and the three methods that find it."""
