FEEDBACKS: tuple[str | None, ...]
