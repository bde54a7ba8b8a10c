"""What the dashboard and the report share: a page as data, its figures, and the script that draws it."""
