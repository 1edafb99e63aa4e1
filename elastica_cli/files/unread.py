"""The kinds of image that are known by their suffix but not read, and what to do about each."""

from typing import NamedTuple


class Unread(NamedTuple):
    """One such kind."""

    title: str
    remedy: str


AS_TIFF = Unread("TIFF-based", "rename to .tif, or name as an input")
"""Vendors' names for TIFF files, which are read but not picked up from a folder."""

_TO_PICTURE = "convert to PNG or TIFF first"
_TO_OME = "convert to OME-TIFF first, as with Fiji or bfconvert"
_TO_ARRAY = "save the pixels as TIFF, NumPy or Zarr first"
_RAW = (
    "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mos mrw "
    "nef nrw orf pef raf raw rw2 rwl sr2 srf srw x3f"
)

_BY_SUFFIX = {
    f".{suffix}": Unread(title, remedy)
    for title, suffixes, remedy in (
        ("HEIC", "heic heif hif", f"{_TO_PICTURE}, as with heif-convert"),
        ("AVIF", "avif", f"{_TO_PICTURE}, as with avifdec"),
        ("JPEG XL", "jxl", f"{_TO_PICTURE}, as with djxl"),
        ("JPEG 2000", "jp2 j2k j2c jpf jpx", f"{_TO_PICTURE}, as with opj_decompress"),
        ("raw camera", _RAW, "develop to TIFF first, as with darktable or RawTherapee"),
        ("layered", "psd psb xcf kra", "export as PNG or TIFF first"),
        ("high dynamic range", "exr hdr pfm", "convert to float TIFF first"),
        ("other", "tga pcx pam qoi dds dpx jxr wdp sgi", _TO_PICTURE),
        ("microscope", "czi lif nd2 oib oif oir vsi zvi ims dv ics dm3 dm4 mrxs", _TO_OME),
        (AS_TIFF.title, "svs scn bif qptiff ndpi lsm stk", AS_TIFF.remedy),
        ("DICOM", "dcm dicom", _TO_OME),
        ("NIfTI", "nii nii.gz", _TO_ARRAY),
        ("FITS", "fits fit fts fits.gz fits.fz", _TO_ARRAY),
        ("MRC", "mrc mrcs", _TO_ARRAY),
        ("HDF5 or NetCDF", "h5 hdf hdf5 nc", _TO_ARRAY),
    )
    for suffix in suffixes.split()
}


def unread_kind(name: str) -> Unread | None:
    """Return the kind of image that a file name stands for, if it is not read."""
    parts = name.lower().split(".")[1:]
    return _BY_SUFFIX.get("." + ".".join(parts[-2:])) or _BY_SUFFIX.get("." + "".join(parts[-1:]))
