"""The newer formats of cameras, phones and renderers."""
