"""The radios in the filter: the vehicle's own, and the bases'."""
