"""An interior-point method that is split by day. It finds a plan for the cuts to prove."""
