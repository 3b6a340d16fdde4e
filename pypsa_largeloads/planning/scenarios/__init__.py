"""Plans that are hedged against several futures."""
