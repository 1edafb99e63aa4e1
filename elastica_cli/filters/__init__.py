"""Filters on plain arrays, which know nothing of files, plans or settings."""
