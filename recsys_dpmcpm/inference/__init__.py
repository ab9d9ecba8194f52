"""What a fitted model says beyond predictions, and how far to trust it."""
