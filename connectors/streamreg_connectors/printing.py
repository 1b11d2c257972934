"""Users' text, as it may be shown on a terminal."""


def printable(text: str) -> str:
    """Users' text with the characters that would steer a terminal spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
