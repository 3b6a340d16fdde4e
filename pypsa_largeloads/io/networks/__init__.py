"""PyPSA networks that are stored as a file or a folder."""
