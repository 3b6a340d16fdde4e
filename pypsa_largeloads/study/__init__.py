"""The study file and the one reader of tables."""
