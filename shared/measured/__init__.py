"""Users' measured files. The stages: formats (to a table), times, choice (of a series), numbers, and checks."""
