"""What is known of each orbit before the filter refines it."""
