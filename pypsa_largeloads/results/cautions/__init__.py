"""What to tell the planner before a plan is trusted."""
