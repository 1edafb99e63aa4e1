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
    usable: Mask | None,
    totals: Field,
    /,
) -> None: ...
