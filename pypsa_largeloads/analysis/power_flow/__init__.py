"""The AC power flow of a plan: its hardest hours, its outages, and its reactive support."""
