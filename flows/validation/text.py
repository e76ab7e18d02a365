"""How counts, shapes and poles are shown to the user."""

REAL_POLE = 1e-7  # an imaginary part below this share of the modulus does not show in six digits


def counted(count: int, noun: str) -> str:
    """Such as "1 state" or "1,000 states"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shape_text(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a single number"
    return "×".join(map(str, shape))


def complex_text(pole: complex, digits: int = 6) -> str:
    imaginary = f" ± {abs(pole.imag):.{digits}g}i" if abs(pole.imag) > REAL_POLE * abs(pole) else ""
    return f"{pole.real + 0:.{digits}g}{imaginary}"


def time_base_text(dt: float | bool) -> str:
    if dt is True:
        return "discrete time"
    return f"discrete time with period {dt:g}" if dt else "continuous time"
