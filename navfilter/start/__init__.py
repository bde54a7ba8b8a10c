"""Finding a first position and attitude, which the filter needs and cannot find itself."""
