"""A Kalman filter and smoother over state blocks that come and go. Nothing here knows of navigation."""
