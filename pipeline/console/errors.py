"""Errors as users see them."""


def one_line(error: BaseException) -> str:
    """An error as a single line."""
    if isinstance(error, MemoryError):
        return "out of memory; ask for less, such as a smaller map or fewer particles"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).split())
