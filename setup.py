"""Build the compiled kernel. Without a compiler the install goes on, and NumPy does its work."""

from pathlib import Path
from runpy import run_path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

KERNEL = Path("elastica_cli/native")
# Loops with a square root or a comparison vectorise only without errno and traps. Unlike
# -ffast-math, these flags neither reorder sums nor change the process's floating-point mode.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fno-wrapv"]
# No vector type crosses a call, so its ABI does not matter. Only the module is exported.
FLAGS += ["-Wno-psabi", "-fvisibility=hidden"]
MSVC_FLAGS = ["/O2", "/std:c11"]
SIZES = KERNEL / "group_sizes.py"
MACROS = [
    (f"GROUP_{name}", str(size)) for name, size in run_path(str(SIZES)).items() if name.isupper()
]


class BuildKernel(build_ext):
    def build_extension(self, extension: Extension) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args = MSVC_FLAGS if is_msvc else FLAGS
        super().build_extension(extension)


setup(
    # The last two are folders of data at the top of the checkout; see `package-dir`.
    packages=[
        *find_packages(include=["elastica_cli*"]),
        "elastica_cli.configs",
        "elastica_cli.sample_images",
    ],
    ext_modules=[
        Extension(
            "elastica_cli.native._native",
            sources=sorted(path.as_posix() for path in KERNEL.glob("*.c")),
            depends=sorted(path.as_posix() for path in (*KERNEL.glob("*.h"), SIZES)),
            define_macros=[("Py_LIMITED_API", "0x030B0000"), *MACROS],
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildKernel},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
