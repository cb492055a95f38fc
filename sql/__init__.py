"""Schema migrations, views and fixed statements, read as resources."""
