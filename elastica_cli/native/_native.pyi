from elastica_cli.arrays.layout import Field, Mask

FIELD_N: int
SCALAR_FIELDS: int
SHRINKAGE_ROWS: int
SPARE_SLOTS: int
VECTOR_FIELDS: int

def instruction_sets() -> tuple[str, ...]: ...
def ralm(
    instruction_set: str | None,
    state: Field,
    f: Field,
    visible: Mask | None,
    fidelity: Field | None,
    images: Field,
    norms: Field,
    energy: Field | None,
    iterations: int,
    fresh: bool,
    last: bool,
    numbers: tuple[float, ...],
    /,
) -> None: ...
def shrink_blocks(
    instruction_set: str | None,
    work: Field,
    noisy: Field,
    guide: Field | None,
    levels: Field,
    factors: Field | None,
    totals: Field,
    top: int,
    step: int,
    /,
) -> None: ...
def resize(
    instruction_set: str | None, source: Field, target: Field, doubles: bool, top: int, left: int, /
) -> None: ...
def convolve(instruction_set: str | None, source: Field, taps: Field, target: Field, /) -> None: ...
def patch_moments(
    instruction_set: str | None, image: Field, barred: Field, moments: Field, /
) -> None: ...
def filter_groups(instruction_set: str | None, /, *arrays: object) -> None: ...
def sum_cells(
    instruction_set: str | None, x: Field, visible: Mask | None, top: int, left: int, sums: Field, /
) -> None: ...
def mark_ridges(
    instruction_set: str | None, x: Field, least: Field, top: int, left: int, chosen: Mask, /
) -> None: ...
