"""Finding carriers with no knowledge of the sky."""
