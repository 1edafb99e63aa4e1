"""Small scans, written by their formats' own libraries."""

from pathlib import Path

import numpy as np
import pytest


def ct(path, stored, **attributes):
    """Write one slice of a CT series."""
    pydicom = pytest.importorskip("pydicom")
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    dataset.set_pixel_data(stored.astype(np.int16), "MONOCHROME2", 16)
    usual = {"Modality": "CT", "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"]}
    dataset.update(usual | {"RescaleSlope": 1, "RescaleIntercept": -1024} | attributes)
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return Path(path)


def nifti(path, stored, zooms=(2, 2), **fields):
    """Write stored values under a header with these fields."""
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.Nifti1Image(stored.T, None)
    image.header.set_zooms(zooms)
    image.header.set_xyzt_units("mm")
    for key, value in fields.items():
        image.header[key] = value
    image.to_filename(path)
    return Path(path)
