"""The files of transmission planners: MATPOWER cases and PSS/E raw data."""
