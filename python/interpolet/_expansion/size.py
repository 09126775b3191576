"""How large an exported model may be."""

# As C that is about 45 MB.
MOST_NUMBERS = 2_000_000


def require_size(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        raise ValueError(
            f"the model is too large to export: it takes {numbers:,} numbers or more, and the limit is "
            f"{MOST_NUMBERS:,}; fit fewer runs or outputs, or save it and load it in Python or Rust"
        )
