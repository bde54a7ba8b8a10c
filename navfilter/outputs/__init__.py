"""Where solutions go."""
