"""One module or folder for each format. `files.registry` lists them."""
