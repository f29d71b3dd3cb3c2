"""The least cost from every state, and a feedback that comes near it."""
