"""Where the presets and sample images that ship with the package are."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["configs", "sample_images"]) -> Path:
    """Return the folder, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
