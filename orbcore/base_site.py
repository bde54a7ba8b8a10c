"""How well a base's position is taken to be known, wherever a base comes from."""

# Every metre of error here is a metre in the rover's fix, so a survey-grade figure has to be claimed.
BASE_POSITION_SIGMA_M = 1.0
