"""The paper's methods on float arrays. Nothing here knows of files, options or terminals."""
