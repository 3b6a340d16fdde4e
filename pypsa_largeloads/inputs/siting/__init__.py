"""Place large loads in regions, and regions at buses."""
