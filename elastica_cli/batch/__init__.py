"""From the paths that a user names to finished files, their logs and their resume record."""
