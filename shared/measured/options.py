"""What a user can say about a file, where the file itself leaves a doubt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadingOptions:
    time_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    device: str | None = None  # whose rows to read, of a battery log
