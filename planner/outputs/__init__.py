"""Plans and passes as text, tables and pictures."""
