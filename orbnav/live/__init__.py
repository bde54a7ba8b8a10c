"""Live runs: the processes of a rover or a base, their logs, and the vehicle's links."""
