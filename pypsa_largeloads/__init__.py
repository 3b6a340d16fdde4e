"""Plan a power grid for large loads: what to order, where and when."""
