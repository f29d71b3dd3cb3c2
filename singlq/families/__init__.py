"""Problem generators and noise models."""
