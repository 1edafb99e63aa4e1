"""The child process of `trees.denoising`. It uses only what every release offers."""

import pickle
import sys
import time
import warnings
from pathlib import Path

import elastica_cli


def serve() -> None:
    """Take the work, and then do it once for each further message."""
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    tree, images, options = pickle.load(requests)
    if not Path(elastica_cli.__file__).resolve().is_relative_to(tree):
        raise SystemExit(f"{elastica_cli.__file__} was imported, and not the package in {tree}")
    warnings.simplefilter("ignore")
    while requests.peek():
        pickle.load(requests)
        wall, cpu = time.perf_counter(), time.process_time()
        results = [elastica_cli.denoise(image, **options) for image in images]
        pickle.dump((time.perf_counter() - wall, time.process_time() - cpu, results), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
