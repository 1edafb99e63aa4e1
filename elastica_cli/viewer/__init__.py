"""The napari plugin. It uses only the public names of the package."""
