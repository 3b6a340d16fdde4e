"""A network's folder of CSV files, through the reader of tables."""
