"""The errors that users see. Each message is one line: the cause, and what to do about it."""


class ElasticaError(Exception):
    """Something that the user can put right."""


class SettingsError(ElasticaError, ValueError):
    """The call is wrong, whatever the image."""


class ImageError(ElasticaError, ValueError):
    """One image cannot be read, denoised or written. Whoever knows the file's name adds it."""
