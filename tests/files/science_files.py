"""Small FITS, MRC, NIfTI, DICOM, HDF5 and OpenEXR files, each made by its format's library."""

import io
import tempfile
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import OpenEXR
import pydicom
from astropy.io import fits
from pydicom import uid


def fits_file(*units, **options):
    fits.HDUList(list(units)).writeto(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def open_fits(data, **options):
    return fits.open(io.BytesIO(data), **options)


def mrc_file(pixels, edit=lambda file: None):
    with tempfile.TemporaryDirectory() as folder:
        with mrcfile.new(path := Path(folder, "a.mrc"), pixels) as file:
            edit(file)
        return path.read_bytes()


def nifti_file(voxels, zooms=(0.5, 0.5, 2), kind=nibabel.Nifti1Image, **options):
    image = kind(voxels, np.diag([*zooms, 1]), **{"dtype": voxels.dtype} | options)
    image.header.set_xyzt_units("mm", "msec")
    return image.to_bytes()


def dicom_dataset(pixels, colours="MONOCHROME2", bits=None, **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.Modality = uid.CTImageStorage, "CT"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.PatientName, dataset.StudyInstanceUID = "Heron^Grey", "1.2.3"
    dataset.SeriesInstanceUID, dataset.SOPInstanceUID = "1.2.3.4", "1.2.3.4.5"
    bits = bits or 8 * pixels.itemsize
    dataset.set_pixel_data(pixels, colours, bits, generate_instance_uid=False)
    dataset.update(attributes)
    return dataset


def dicom_file(dataset):
    pydicom.dcmwrite(buffer := io.BytesIO(), dataset, enforce_file_format=True)
    return buffer.getvalue()


def open_dicom(data):
    return pydicom.dcmread(io.BytesIO(data))


def hdf5_file(datasets, edit=lambda file: None, **options):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for path, pixels in datasets.items():
            file.create_dataset(path, data=pixels, **options)
        edit(file)
    return buffer.getvalue()


def open_hdf5(data):
    return h5py.File(io.BytesIO(data))


def exr_part(channels, name="", **header):
    header = {"type": OpenEXR.scanlineimage, "compression": OpenEXR.ZIP_COMPRESSION} | header
    return OpenEXR.Part(header, {k: np.ascontiguousarray(v) for k, v in channels.items()}, name)


def exr_file(*parts):
    OpenEXR.File(list(parts)).write(buffer := io.BytesIO())
    return buffer.getvalue()


def open_exr(data):
    return OpenEXR.File(io.BytesIO(data), separate_channels=True)


def item(**attributes):
    (dataset := pydicom.Dataset()).update(attributes)
    return dataset


def enhanced_dicom(pixels, frames, **attributes):
    """`frames` has for each frame the attributes that it states: of its place, time or scaling."""
    sequences = {
        "PlanePositionSequence": ("ImagePositionPatient",),
        "FrameContentSequence": ("TemporalPositionIndex",),
        "PixelValueTransformationSequence": ("RescaleSlope", "RescaleIntercept"),
        "RealWorldValueMappingSequence": ("RealWorldValueSlope", "RealWorldValueIntercept"),
    }
    dataset = dicom_dataset(pixels, SOPClassUID=uid.EnhancedMRImageStorage, **attributes)
    measures = item(PixelMeasuresSequence=[item(PixelSpacing=[1, 1])])
    dataset.SharedFunctionalGroupsSequence = [measures]
    dataset.PerFrameFunctionalGroupsSequence = [item() for _ in frames]
    for group, stated in zip(dataset.PerFrameFunctionalGroupsSequence, frames, strict=True):
        for sequence, keys in sequences.items():
            if own := {key: stated[key] for key in keys if key in stated}:
                setattr(group, sequence, [item(**own)])
    return dicom_file(dataset)
