"""Other training-free denoisers, each run blind on a picture in [0, 1].

None of them measures the noise itself, so all get scikit-image's wavelet estimate, and their
strength is a fixed multiple of it. Each library is imported when it is first used.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.datasets import Picture, channel_axis

Denoiser = Callable[[Picture], Picture]


def estimate_sigma(noisy: Picture) -> float:
    """Return the noise's deviation from the finest wavelet band, averaged over the channels."""
    from skimage import restoration

    axis = channel_axis(noisy)
    return float(restoration.estimate_sigma(noisy, average_sigmas=True, channel_axis=axis))


def skimage_tv(noisy: Picture) -> Picture:
    """Chambolle's total variation."""
    from skimage.restoration import denoise_tv_chambolle

    weight = 0.8 * estimate_sigma(noisy)
    return denoise_tv_chambolle(noisy, weight=weight, channel_axis=channel_axis(noisy))


def skimage_nl_means(noisy: Picture) -> Picture:
    """Non-local means in its fast mode, with 5 × 5 patches in a 13 × 13 window."""
    from skimage.restoration import denoise_nl_means

    sigma = estimate_sigma(noisy)
    return denoise_nl_means(
        noisy, 5, 6, h=0.6 * sigma, sigma=sigma, channel_axis=channel_axis(noisy)
    )


def skimage_wavelet(noisy: Picture) -> Picture:
    """BayesShrink, with colour in YCbCr. It estimates the noise of each channel."""
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(noisy, convert2ycbcr=noisy.ndim == 3, channel_axis=channel_axis(noisy))


def opencv_nl_means(noisy: Picture) -> Picture:
    """OpenCV's non-local means with its default windows. It takes only 8-bit colour."""
    import cv2

    sigma = 255 * estimate_sigma(noisy)
    samples = np.rint(255 * noisy.clip(0, 1)).astype(np.uint8)
    if noisy.ndim == 2:
        result = cv2.fastNlMeansDenoising(samples, h=sigma)
    else:
        # It works in CIELAB, where each channel has less of the noise.
        bgr = np.ascontiguousarray(samples[..., ::-1])
        result = cv2.fastNlMeansDenoisingColored(bgr, h=0.6 * sigma, hColor=0.6 * sigma)
        result = result[..., ::-1]
    return result.astype(np.float32) / 255


def bm3d(noisy: Picture) -> Picture:
    """Both stages of BM3D, or of its colour version. Its licence is non-commercial."""
    import bm3d as library

    run = library.bm3d if noisy.ndim == 2 else library.bm3d_rgb
    profile = library.BM3DProfile()
    profile.num_threads = 1
    return run(noisy, estimate_sigma(noisy), profile).astype(np.float32)


PEERS: dict[str, Denoiser] = {
    "skimage-tv": skimage_tv,
    "skimage-nl-means": skimage_nl_means,
    "skimage-wavelet": skimage_wavelet,
    "opencv-nl-means": opencv_nl_means,
    "bm3d": bm3d,
}
