"""Text from users and drives, made harmless for a terminal."""


def plain(value: object) -> str:
    """`value` as text, with each control character but the line feed spelt out."""
    return "".join(
        char if char.isprintable() or char in "\n\u3000" else ascii(char)[1:-1]
        for char in str(value)
    )
