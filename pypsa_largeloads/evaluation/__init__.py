"""Run a fixed plan over days that it was not made on."""
