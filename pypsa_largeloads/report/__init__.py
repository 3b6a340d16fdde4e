"""Figures of a plan, and the HTML page that holds them."""
