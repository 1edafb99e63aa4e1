"""Running the package of this checkout, and that of an earlier commit, in child processes."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from benchmarks.datasets import Picture
from benchmarks.timing import Cost

CHECKOUT = Path(__file__).resolve().parents[1]


class Unavailable(Exception):
    """The earlier commit cannot be run, for the reason given."""


def built(commit: str, cache: Path) -> Path:
    """Return a folder in `cache` that holds the package of a commit, with its kernel."""
    name = _output("git", "rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}")
    if not (tree := cache.resolve() / name.strip()).is_dir():
        tree.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tree.parent) as folder:
            archive, draft = f"{folder}/source.tar", Path(folder, "built")
            _output("git", "archive", "--prefix=source/", "-o", archive, tree.name)
            _output(sys.executable, "-m", "pip", "install", "--no-deps", "-t", str(draft), archive)
            if not any(path.suffix in (".so", ".pyd") for path in draft.rglob("_native.*")):
                raise Unavailable("its kernel did not compile")
            draft.rename(tree)
    return tree


def environment(tree: Path = CHECKOUT) -> dict[str, str]:
    """Return the environment in which Python imports a tree's package."""
    # An installed program has its bytecode, which the warm-up must be free to write.
    kept = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return kept | {"PYTHONPATH": str(tree)}


class Denoising:
    """A process that denoises the same images whenever it is called, and times that itself."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process
        self.results: list[Picture] = []

    def __call__(self) -> Cost:
        self.send(None)
        seconds, cpu_seconds, self.results = pickle.load(cast(IO[bytes], self._process.stdout))
        return Cost(seconds, cpu_seconds)

    def send(self, message: object) -> None:
        """Pass something to the process."""
        pipe = cast(IO[bytes], self._process.stdin)
        pickle.dump(message, pipe)
        pipe.flush()


@contextmanager
def denoising(tree: Path, images: Sequence[Picture], **options: Any) -> Iterator[Denoising]:
    """Start a process for `denoise` of a tree's package, with these options."""
    words = [sys.executable, "-P", Path(__file__).with_name("timed_denoise.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, env=environment(tree)) as process:
        child = Denoising(process)
        child.send((tree, images, options))
        yield child


def _output(*words: str) -> str:
    try:
        done = subprocess.run(words, cwd=CHECKOUT, capture_output=True, text=True)
    except OSError as error:
        raise Unavailable(f"{words[0]} does not run ({error.strerror})") from None
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise Unavailable(f"{Path(words[0]).name} says: {cause}")
    return done.stdout
