"""Storage, commitment and shortage on days that stand for a year."""
