"""The warning that every study gives of its failed rounds."""


def failed_rounds(failed: int, total: int, first_reason: str | None) -> str:
    """A resumed study may not know why the first one failed."""
    reason = f"; the first: {first_reason}" if first_reason else ""
    return f"{failed} of {total} rounds failed, and are in no mean{reason}"
