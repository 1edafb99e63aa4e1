"""Other training-free denoisers, on a picture in [0, 1].

Each takes the noise's deviation and an `amount`, which is its main setting as a multiple of that.
The default amounts suit white noise. Each library is imported when it is first used.
"""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.datasets import Picture, channel_axis
from elastica_cli.noise.opponent import plus_opponent, to_opponent

Denoiser = Callable[[Picture], Picture]
Peer = Callable[..., Picture]


def estimate_sigma(noisy: Picture) -> float:
    """Return the noise's deviation from the finest wavelet band, averaged over the channels."""
    from skimage import restoration

    axis = channel_axis(noisy)
    return float(restoration.estimate_sigma(noisy, average_sigmas=True, channel_axis=axis))


def blind(peer: Peer, **options: float) -> Denoiser:
    """Give a peer scikit-image's estimate of the noise, as none measures it itself."""
    return lambda noisy: peer(noisy, estimate_sigma(noisy), **options)


def skimage_tv(noisy: Picture, sigma: float, amount: float = 0.8) -> Picture:
    """Chambolle's total variation."""
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(noisy, weight=amount * sigma, channel_axis=channel_axis(noisy))


def skimage_bregman(noisy: Picture, sigma: float, amount: float = 2.0) -> Picture:
    """Total variation by split Bregman, whose weight acts the other way."""
    from skimage.restoration import denoise_tv_bregman

    return denoise_tv_bregman(noisy, weight=1 / (amount * sigma), channel_axis=channel_axis(noisy))


def skimage_nl_means(noisy: Picture, sigma: float, amount: float = 0.6) -> Picture:
    """Non-local means in its fast mode, with 5 × 5 patches in a 13 × 13 window."""
    from skimage.restoration import denoise_nl_means

    axis = channel_axis(noisy)
    return denoise_nl_means(noisy, 5, 6, h=amount * sigma, sigma=sigma, channel_axis=axis)


def skimage_wavelet(noisy: Picture) -> Picture:
    """BayesShrink, with colour in YCbCr. It estimates the noise of each channel."""
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(noisy, convert2ycbcr=noisy.ndim == 3, channel_axis=channel_axis(noisy))


def opencv_nl_means(noisy: Picture, sigma: float, amount: float = 1.0) -> Picture:
    """OpenCV's non-local means with its default windows. It takes only 8-bit colour."""
    import cv2

    cv2.setNumThreads(1)
    h = 255 * amount * sigma
    samples = np.rint(255 * noisy.clip(0, 1)).astype(np.uint8)
    if noisy.ndim == 2:
        result = cv2.fastNlMeansDenoising(samples, h=h)
    else:
        # It works in CIELAB, where each channel has less of the noise.
        bgr = np.ascontiguousarray(samples[..., ::-1])
        result = cv2.fastNlMeansDenoisingColored(bgr, h=0.6 * h, hColor=0.6 * h)[..., ::-1]
    return result.astype(np.float32) / 255


def bm3d(noisy: Picture, sigma: float, amount: float = 1.0) -> Picture:
    """Both stages of BM3D, or of its colour version. Its licence is non-commercial."""
    import bm3d as library

    run = library.bm3d if noisy.ndim == 2 else library.bm3d_rgb
    profile = library.BM3DProfile()
    profile.num_threads = 1
    return run(noisy, amount * sigma, profile).astype(np.float32)


def vapoursynth_bm3d(noisy: Picture, sigma: float, amount: float = 1.2, step: int = 4) -> Picture:
    """Both stages of the fast BM3D in `vapoursynth-bm3dcpu`, which is GPL.

    Colour goes as opponent channels, whose blocks are matched in the luminance.
    """
    import vapoursynth

    core, (height, width), colour = vapoursynth.core, noisy.shape[:2], noisy.ndim == 3
    core.num_threads = 1
    kind = vapoursynth.YUV444PS if colour else vapoursynth.GRAYS
    blank = core.std.BlankClip(width=width, height=height, format=kind, length=1)
    planes = to_opponent(np.moveaxis(noisy, -1, 0)) if colour else [noisy]

    def filled(n: int, f: "vapoursynth.VideoFrame") -> "vapoursynth.VideoFrame":
        frame = f.copy()
        for number, plane in enumerate(planes):
            np.asarray(frame[number])[...] = plane
        return frame

    clip, level = core.std.ModifyFrame(blank, blank, filled), 255 * amount * sigma
    stage = partial(core.bm3dcpu.BM3D, clip, block_step=step, chroma=colour)
    frame = stage(stage(sigma=1.2 * level), sigma=level).get_frame(0)
    results = [np.array(frame[number]) for number in range(len(planes))]
    if not colour:
        return results[0]
    rgb = plus_opponent(np.zeros((3, height, width), np.float32), results)
    return np.moveaxis(rgb, 0, -1)


def bm4d(noisy: Picture, sigma: float) -> Picture:
    """Both stages of BM4D, on a volume. Its licence is non-commercial."""
    import bm4d as library

    profile = library.BM4DProfile()
    profile.num_threads = 1
    return library.bm4d(noisy, sigma, profile).reshape(noisy.shape).astype(np.float32)


def dwidenoise(series: Picture) -> Picture:
    """MRtrix's Marchenko-Pastur PCA, on (volume, [Z,] Y, X). It goes through files."""
    import nibabel

    with tempfile.TemporaryDirectory() as folder:
        volumes = series.reshape(len(series), -1, *series.shape[-2:])
        nibabel.save(nibabel.Nifti1Image(volumes.T, np.eye(4)), Path(folder, "in.nii"))
        # Its own choice is the least cube with more voxels than volumes, which one slice lacks.
        extent = ["-extent", "7,7,1"] * (series.ndim == 3)
        words = ["dwidenoise", "-quiet", "-nthreads", "0", *extent, "in.nii", "out.nii"]
        subprocess.run(words, cwd=folder, check=True)
        result = nibabel.load(Path(folder, "out.nii"), mmap=False).get_fdata(dtype=np.float32)
    return result.T.reshape(series.shape)


def dipy_mppca(series: Picture) -> Picture:
    """DIPY's version of the same, with its default window of 5 × 5 × 5, or 7 × 7 in a plane."""
    from dipy.denoise.localpca import mppca

    volumes = series.reshape(len(series), -1, *series.shape[-2:]).T
    radius = 2 if series.ndim == 4 else np.array([3, 3, 0])
    return mppca(volumes, patch_radius=radius).T.reshape(series.shape)


def gmic(noisy: Picture, sigma: float, amount: float = 0.6) -> Picture:
    """G'MIC's patch-based `denoise`, in floats. Being a command, it goes through files.

    With 5 × 5 patches, an 11 × 11 window and a guide blurred by half a pixel, it does nearly 1 dB
    better at σ = 25 than with its default window and blur.
    """
    with tempfile.TemporaryDirectory() as folder:
        colour = "rgb" if noisy.ndim == 3 else None
        tifffile.imwrite(Path(folder, "in.tif"), 255 * noisy.astype(np.float32), photometric=colour)
        steps = f"in.tif denoise 10,{255 * amount * sigma},5,11,0.5 output out.tif,float"
        subprocess.run(["gmic", "-v", "-1", *steps.split()], cwd=folder, check=True)
        return tifffile.imread(Path(folder, "out.tif")) / np.float32(255)


def ffmpeg_nl_means(noisy: Picture, sigma: float, amount: float = 0.55) -> Picture:
    """ffmpeg's `nlmeans`, through pipes. It takes only 8 bits, and a strength from 1 to 30.

    At σ = 25, 5 × 5 patches in an 11 × 11 window are both faster and better than its defaults.
    """
    samples, (height, width) = np.rint(255 * noisy.clip(0, 1)).astype(np.uint8), noisy.shape[:2]
    # Colour goes as YCbCr, where each channel has about two thirds of the noise.
    given, planes, share = ("gray", "gray", 1) if noisy.ndim == 2 else ("rgb24", "yuvj444p", 2 / 3)
    strength = np.clip(255 * amount * share * sigma, 1, 30)
    raw, steps = f"-f rawvideo -pix_fmt {given}", f"format={planes},nlmeans=s={strength}:p=5:r=11"
    words = f"ffmpeg -v error -filter_threads 1 {raw} -s {width}x{height} -i - -vf {steps} {raw} -"
    done = subprocess.run(
        words.split(), input=samples.tobytes(), stdout=subprocess.PIPE, check=True
    )
    return np.frombuffer(done.stdout, np.uint8).reshape(noisy.shape) / np.float32(255)
