"""What each `bound_kind` bounds, for the kinds whose name does not say it."""

BOUND_MEANINGS = {
    "best-sleeps": (
        "the best-sleeps bound is the cost of the best sleeps on a link that loses nothing, with no limit on a sleep "
        "and none late. It bounds a sensor that sleeps or pushes, loosely under loss; one that listens may do better"
    ),
    "relaxed": "the relaxed bound is the cost of a gateway that need only keep the budget on average",
}
