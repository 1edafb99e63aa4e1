from elastica_cli.arrays.layout import Field, Mask

FIELD_N: int
SCALAR_FIELDS: int
SHRINKAGE_ROWS: int
SPARE_SLOTS: int
VECTOR_FIELDS: int

def describe_blocks(instruction_set: str, patches: Field, found: Field, step: int, /) -> None: ...
def extremes_in_blocks(
    instruction_set: str, patches: Field, found: Field, low: float, high: float, /
) -> None: ...
def flattest(
    values: Field, keys: Field, labels: object, taken: object, means: Field, /
) -> None: ...
def mark_plateaus(pixels: Field, marks: Mask, run: int, low: float, high: float, /) -> None: ...
def limit_to_neighbours(
    instruction_set: str,
    noisy: Field,
    result: Field,
    slacks: Field | None,
    slack: float,
    floor: float,
    top: int,
    left: int,
    /,
) -> None: ...
def instruction_sets() -> tuple[str, ...]: ...
def ralm(
    instruction_set: str | None,
    state: Field,
    f: Field,
    visible: Mask | None,
    fidelity: Field | None,
    deviation: Field | None,
    schedule: Field | None,
    images: Field,
    norms: Field,
    energy: Field | None,
    iterations: int,
    fresh: bool,
    last: bool,
    sideways: bool,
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
    instruction_set: str | None, depth: int, image: Field, barred: Field, moments: Field, /
) -> None: ...
def score_bands(
    instruction_set: str | None,
    rest: Field,
    precisions: Field,
    scores: Field,
    top: int,
    left: int,
    /,
) -> None: ...
def filter_groups(instruction_set: str | None, /, *arrays: object) -> None: ...
def sum_cells(
    instruction_set: str | None, x: Field, visible: Mask | None, top: int, left: int, sums: Field, /
) -> None: ...
def mark_ridges(
    instruction_set: str | None, x: Field, least: Field, top: int, left: int, chosen: Mask, /
) -> None: ...
def normalise(
    instruction_set: str | None, samples: object, x: Field, origin: float, unit: float, /
) -> None: ...
def restore(
    instruction_set: str | None, samples: Field, x: Field, origin: float, unit: float, /
) -> None: ...
def round_samples(
    instruction_set: str | None, samples: object, values: Field, least: float, most: float, /
) -> None: ...
def mix_colours(instruction_set: str | None, rgb: Field, out: Field, /, *added: Field) -> None: ...
