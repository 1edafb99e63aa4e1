"""The widget in a real viewer. It needs the extra `napari` and a display, as from xvfb-run."""

import os
import shlex
import time

import dask.array
import numpy as np
import pytest

from elastica_cli import denoise, estimate_noise
from tests.commands import elastica, load, picture, save

napari = pytest.importorskip("napari")
pytestmark = [
    pytest.mark.skipif("DISPLAY" not in os.environ, reason="needs a display"),
    pytest.mark.xdist_group("viewer"),
]


@pytest.fixture(scope="module")
def opened():
    viewer = napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("elastica-cli", "Denoise")
    yield viewer, widget
    viewer.close()


@pytest.fixture
def viewer(opened):
    opened[0].layers.clear()
    return opened[0]


@pytest.fixture
def widget(opened, viewer):
    widget = opened[1]
    widget.effort.value, widget.strength.value, widget.stack.value = "fast", 1, "planes"
    widget.preview.value, widget.removed.value = True, False
    settle(widget)
    return widget


def settle(widget):
    from qtpy.QtWidgets import QApplication

    quiet, deadline = 0, time.monotonic() + 120
    while quiet < 8:
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.02)
        quiet = 0 if widget.is_busy else quiet + 1


def previewed(viewer, layer):
    """The preview's samples, and the region of the layer that they lie on."""
    preview = viewer.layers["elastica preview"]
    starts = np.round(layer.world_to_data(preview.data_to_world([0] * layer.ndim))).astype(int)
    return preview.data, tuple(map(slice, starts, starts + preview.data.shape[: layer.ndim]))


def uneven(shape):
    deviations = np.linspace(3, 20, shape[-1])
    noise = deviations * np.random.default_rng(0).standard_normal(shape)
    return (picture(shape[-2:], 0) + noise).astype(np.float32)


def test_the_preview_follows_the_view_with_the_whole_images_noise(viewer, widget):
    image = uneven((3, 400, 600))
    layer = viewer.add_image(image, scale=(2, 0.5, 0.5), translate=(0, 30, -10), rotate=20)
    viewer.dims.set_point(0, 4)
    viewer.scene.camera.zoom *= 6
    viewer.scene.camera.center = (0, *layer.data_to_world((2, 200, 400))[1:])
    settle(widget)
    samples, region = previewed(viewer, layer)
    assert region[0] == slice(2, 3) and 200 < region[2].start < 400 < region[2].stop
    around = (region[0], *(slice(part.start - 32, part.stop + 32) for part in region[1:]))
    noise = estimate_noise(image).crop(image, around)
    expected = denoise(image[around], noise=noise)[:, 32:-32, 32:-32]
    np.testing.assert_array_equal(samples, expected)
    assert (samples != denoise(image[around])[:, 32:-32, 32:-32]).any()
    assert "Noise: σ 1" in widget.status.value


def test_what_is_removed(viewer, widget):
    image = picture((96, 128, 3))
    viewer.add_image(image, rgb=True)
    widget.removed.value = True
    settle(widget)
    removed = image - denoise(image, channel_axis=-1).astype(float)
    shown = viewer.layers["elastica preview"].data
    assert np.corrcoef(shown.ravel(), removed.ravel())[0, 1] > 0.99
    widget.preview.value = False
    settle(widget)
    assert len(viewer.layers) == 1


def test_the_whole_layer_equals_what_the_command_writes(viewer, widget, in_empty_folder):
    stack = np.stack([picture(seed=z) for z in range(8)])
    layer = viewer.add_image(stack, name="cells", scale=(2, 1, 1), colormap="green", gamma=0.7)
    widget.effort.value, widget.strength.value, widget.stack.value = "good", 1.2, "volume"
    settle(widget)
    widget.start.native.click()
    settle(widget)
    result = viewer.layers["cells denoised"]
    assert [each.name for each in viewer.layers] == ["cells", "cells denoised"]
    assert (result.colormap.name, result.gamma, *result.scale) == ("green", 0.7, 2, 1, 1)
    assert (result.contrast_limits, widget.progress.value) == (layer.contrast_limits, 100)
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "um"}
    save("folder/cells.tif", stack, imagej=True, resolution=(1, 1), metadata=metadata)
    assert elastica(*shlex.split(widget.command.value)[1:]).status == 0
    np.testing.assert_array_equal(result.data, load("denoised/cells.tif"))


def test_cancelling(viewer, widget):
    widget.preview.value, widget.effort.value = False, "best"
    viewer.add_image(np.stack([picture((512, 512), seed=z) for z in range(40)]))
    settle(widget)
    widget.start.native.click()
    widget.cancel.native.click()
    settle(widget)
    assert (len(viewer.layers), widget.status.value) == (1, "Cancelled.")
    assert widget.start.enabled and widget.progress.value < 50


def test_a_lazy_pyramid_stays_lazy(viewer, widget):
    image = dask.array.from_array(picture((512, 512)), chunks=256)
    layer = viewer.add_image([image, image[::2, ::2]], name="slide")
    settle(widget)
    samples, region = previewed(viewer, layer)
    assert samples.std() < np.asarray(image[region]).std()
    widget.start.native.click()
    settle(widget)
    result = viewer.layers["slide denoised"].data
    assert isinstance(result, dask.array.Array)
    np.testing.assert_array_equal(result, denoise(image.compute()))


def test_errors_and_warnings_are_shown(viewer, widget):
    viewer.add_image(picture(noise=0) // 64 * 64)
    settle(widget)
    assert "no noise was found" in widget.status.value
    viewer.layers.clear()
    viewer.add_image(picture() > 100)
    settle(widget)
    assert widget.status.value.startswith("Error: ") and len(viewer.layers) == 1
