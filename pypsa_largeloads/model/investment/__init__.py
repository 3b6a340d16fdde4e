"""Sites, orders and lead times."""
