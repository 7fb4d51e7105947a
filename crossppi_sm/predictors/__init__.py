"""What the fold models may see."""
