"""Text files that users bring, and the logs that runs leave."""
