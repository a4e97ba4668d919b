"""A finished study as tables: CSV, Markdown and plain text."""
