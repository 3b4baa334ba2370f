"""What the section of any method is made of: findings, figures and tables."""
