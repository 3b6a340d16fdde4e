"""Questions that take several solves, or a saved plan."""
