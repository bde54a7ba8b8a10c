"""What people see of a run as it goes: the terminal view, the dashboard and the metrics."""
