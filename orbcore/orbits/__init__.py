"""Where satellites are: published elements and orbital dynamics."""
