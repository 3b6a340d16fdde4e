"""What each sector pays, at market prices and at cost of service, and what a tariff risks."""
