"""Lines and transformers: the voltage law, angles and outages."""
