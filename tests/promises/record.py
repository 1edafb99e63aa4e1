"""Record what the installed release offers and writes, in a folder named after its commit.

Run it once for each release, with that release's Python: python tests/promises/record.py COMMIT
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile
from interface import commands, names
from PIL import Image


def main():
    folder = Path(__file__).parent / sys.argv[1]
    (folder / "in").mkdir(parents=True)
    y, x = np.mgrid[:40, :48]
    clean = 60 + x + 80 * (np.hypot(x - 20, y - 20) < 12)
    rng = np.random.default_rng(0)
    colour = rng.normal(clean[..., np.newaxis], 12, (40, 48, 3))
    Image.fromarray(rng.normal(clean, 12).astype(np.uint8)).save(folder / "in/grey.png")
    Image.fromarray(colour.astype(np.uint8)).save(folder / "in/colour.png")
    tifffile.imwrite(folder / "in/deep.tif", rng.poisson([clean, clean]).astype(np.uint16) * 256)
    Image.fromarray(np.uint8(255) * (x == y)).save(folder / "mask.png")

    def run(*arguments):
        command = [sys.executable, "-m", "elastica_cli", *arguments]
        return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout

    (folder / "preset.yaml").write_bytes(run("presets", "lena"))
    # Each run makes the output folder of its name. Between them they set every recorded choice.
    runs = {
        "default": "--trace trace.csv",
        "refined": "--refine --strength 1.5 --sigma 12 --stack volume --separate-channels",
        "preset": "--config preset.yaml --set b=0.02 --backend numpy --dtype float32 --format tif",
        "scored": "--method rof --add-noise --seed 3 --noise-variance 0.02 --no-clip",
        "ranged": "--data-range 255 --reference in",
        "best": "--effort best --sigma 12 --no-alpha",
        "mended": "--effort good --despike --destripe --repair mask.png",
        "movie": "--stack time --format npy",
    }
    for name, options in runs.items():
        run("denoise", "in", "-o", name, *options.split())
    presets = [line.split()[0] for line in run("presets").decode().splitlines()]
    for name in presets:
        options = "--set max_iterations=40 --add-noise --log presets.csv --format png"
        run("denoise", "in/grey.png", "-o", "-", "--config", name, *options.split())
    record = {
        "commands": commands(),
        "names": names(),
        "runs": runs,
        "inspect": json.loads(run("inspect", "in/colour.png", "--json"))[0],
        "metrics": json.loads(run("metrics", "in/grey.png", "default/grey.png", "--json")),
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
