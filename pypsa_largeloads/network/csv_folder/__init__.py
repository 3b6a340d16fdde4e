"""A PyPSA folder of CSV files, read as PyPSA writes it or as a spreadsheet saves it."""
