"""A solved network as a plan: its tables, and saving and opening them."""
