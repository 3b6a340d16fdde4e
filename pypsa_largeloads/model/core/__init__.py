"""What all hooks share: assets, time, settings and costs."""
