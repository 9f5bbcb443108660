"""Keep users' names from being read as Matplotlib's markup."""


def plain(name: str) -> str:
    """Return the text that is drawn as this name, letter for letter."""
    # A file's name may hold bytes that are no characters.
    text = name.encode(errors="replace").decode().replace("$", r"\$")
    # A legend skips a label that starts with _, so a space of no width goes first.
    return "\u200b" * text.startswith("_") + text
