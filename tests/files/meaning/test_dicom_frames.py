"""Each DICOM frame has its own place and scaling, and a cell may hold more than a sample."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from pydicom import uid

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files.recognition import format_in_folder
from tests.files import helpers as h
from tests.files.science_files import dicom_dataset, dicom_file, enhanced_dicom, open_dicom

PIXELS = h.noise((6, 5, 7), "uint16", below=4000).astype("i2") - 2000


def as_nifti(data):
    image = nibabel.Nifti1Image.from_bytes(h.copied(data, "nifti"))
    return image.get_fdata().T, image.header.get_zooms()


@pytest.mark.parametrize("seed", range(5))
def test_frames_in_any_order_are_sorted_and_put_back(seed):
    order, direction = np.random.default_rng(seed).permutation(6), np.array([0, 0.6, 0.8])
    frames = [
        {
            "ImagePositionPatient": [*(k % 3 * 5 * direction).round(3)],
            "TemporalPositionIndex": k // 3,
        }
        for k in order.tolist()
    ]
    data = enhanced_dicom(PIXELS[order], frames)
    volumes, zooms = as_nifti(data)
    expected = PIXELS.reshape(2, 3, 5, 7)
    assert np.array_equal(volumes, expected) or np.array_equal(volumes, expected[:, ::-1])
    assert zooms[2] == pytest.approx(5)
    output = h.written(h.changed(files.read_image(data), np.negative))[0]
    h.assert_same(open_dicom(output).pixel_array, -PIXELS[order])


@pytest.mark.parametrize(
    ("places", "axes"),
    [([(0, 0, 0), (0, 0, 1), (0, 0, 5)], "ZYX"), ([(0, 0, 0), (0, 0, 2), (2, 0, 4)], "IYX")],
)
def test_frames_that_are_no_regular_stack_state_no_depth(places, axes):
    data = enhanced_dicom(PIXELS[:3], [{"ImagePositionPatient": [*at]} for at in places])
    series = h.only_series(data)
    assert (series.layout.axes, series.layout.spacing) == (axes, None)


def test_nuclear_medicine_numbers_its_slices():
    stated = {"SliceVector": [1, 2, 3] * 2, "SpacingBetweenSlices": -4, "PixelSpacing": [1, 1]}
    volumes, zooms = as_nifti(dicom_file(dicom_dataset(PIXELS, **stated)))
    assert np.array_equal(volumes, PIXELS.reshape(2, 3, 5, 7)) and zooms[2] == 4


@pytest.mark.parametrize("prefix", ["Rescale", "RealWorldValue"])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_each_frame_has_its_own_scaling(prefix, offset):
    slopes, intercepts = np.array([0.01, 1, 2.5, 3, 1, 2]), offset + np.arange(6.0)
    frames = [
        {
            f"{prefix}Slope": slope,
            f"{prefix}Intercept": intercept,
            "ImagePositionPatient": [0, 0, z],
        }
        for slope, intercept, z in zip(slopes, intercepts, [0, 2, 4, 1, 3, 5], strict=True)
    ]
    padding = int(PIXELS[0, 0, 0])
    data = enhanced_dicom(PIXELS, frames, PixelPaddingValue=padding)
    is_padding, slopes = np.equal(PIXELS, padding), slopes[:, None, None]
    physical = np.where(is_padding, np.nan, PIXELS * slopes + intercepts[:, None, None])
    np.testing.assert_allclose(as_nifti(data)[0], physical[[0, 3, 1, 4, 2, 5]], 1e-6)
    h.assert_same(open_dicom(h.copied(data)).pixel_array, PIXELS)
    raised = open_dicom(h.written(h.changed(files.read_image(data), lambda x: x + 6))[0])
    assert np.array_equal(raised.pixel_array, PIXELS + np.rint(6 / slopes) * ~is_padding)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.RLELossless])
@pytest.mark.parametrize("is_signed", [False, True])
@pytest.mark.parametrize(("high", "bit"), [(11, 15), (15, 0)])
def test_an_overlay_among_the_pixels_is_kept_apart(syntax, is_signed, high, bit):
    pixels = PIXELS if is_signed else (PIXELS + 2000).astype("u2")
    overlay = h.noise(pixels.shape, bool)
    cells = (pixels.view("u2") & 4095) << high - 11 | overlay.astype("u2") << bit
    dataset = dicom_dataset(cells)
    if syntax.is_compressed:
        dataset.compress(syntax, generate_instance_uid=False)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.update({"BitsStored": 12, "HighBit": high, "PixelRepresentation": int(is_signed)})
    for element, value in {0x10: 5, 0x11: 7, 0x100: 16, 0x102: bit}.items():
        dataset.add_new((0x6002, element), "US", value)
    found = open_dicom(h.copied(dicom_file(dataset)))
    h.assert_same(found.pixel_array, pixels)
    np.testing.assert_array_equal(found.overlay_array(0x6002), overlay)
    assert "overlays" in h.written(files.read_image(dicom_file(dataset)), "tiff")[1][0]


def test_a_high_bit_that_the_data_contradicts_is_not_believed():
    data = dicom_file(dicom_dataset(PIXELS, bits=12, HighBit=15))
    h.assert_same(h.only_series(data).samples, open_dicom(data).pixel_array)


@pytest.mark.parametrize(
    "kind",
    [
        uid.PositronEmissionTomographyImageStorage,
        uid.NuclearMedicineImageStorage,
        uid.OphthalmicPhotography16BitImageStorage,
    ],
)
def test_some_kinds_may_only_be_primary(kind):
    found = open_dicom(h.copied(dicom_file(dicom_dataset(PIXELS, SOPClassUID=kind))))
    assert found.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]


@pytest.mark.parametrize("kind", ["1.3.46.670589.11.0.0.12.2", uid.RTDoseStorage])
@pytest.mark.parametrize("syntax", [*uid.UncompressedTransferSyntaxes, uid.RLELossless])
def test_an_object_of_another_kind_is_an_image_if_it_has_pixels(kind, syntax, tmp_path):
    dataset, path = dicom_dataset(PIXELS, SOPClassUID=kind), Path(tmp_path, "XX_0002")
    if syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    path.write_bytes(dicom_file(dataset))
    assert format_in_folder(path).name == files.probe(path).format == "dicom"
    del dataset.PixelData
    path.write_bytes(dicom_file(dataset))
    assert format_in_folder(path) is None
    with pytest.raises(ImageError, match="is no image"):
        files.probe(path)
