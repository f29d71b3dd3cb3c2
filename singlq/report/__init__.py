"""What a person looks at: findings, figures and the page."""
