"""Settings as people type them."""

import pytest

from shared import parsing


@pytest.mark.parametrize(
    ("parse", "written", "meant"),
    [
        (parsing.duration, "30 Minutes", 1800),
        (parsing.duration, "1,5 hours", 5400),
        (parsing.expiry, "2 days", 172800),
        (parsing.expiry, "0s", 0),
        (parsing.voltage, "3,3 Volts", 3.3),
        (parsing.number_range, "−40 to 80", (-40, 80)),
        (parsing.number_range, "-40..80", (-40, 80)),
        (parsing.number_range, "-40,5; 80", (-40.5, 80)),
        (parsing.number_range, "[-40, 80]", (-40, 80)),
        (parsing.location, "52°18'N 4°48'00\"W", (52.3, -4.8)),
        (parsing.instant, "2026/10/1", "2026-10-01T00:00:00+00:00"),
        (parsing.instant, "1.10.2026", "2026-10-01T00:00:00+00:00"),
        (parsing.instant, "1 Oct 2026", "2026-10-01T00:00:00+00:00"),
        (parsing.label, "👩\u200d🌾 shed", "👩\u200d🌾 shed"),
    ],
)
def test_a_spelling_means_what_was_meant(parse, written, meant):
    assert parse(written) == pytest.approx(meant)


@pytest.mark.parametrize(
    ("parse", "written"),
    [(parsing.voltage, "3,300 mV"), (parsing.instant, "01/10/2026"), (parsing.number_range, "1,5,8")],
)
def test_a_spelling_with_two_meanings_is_refused(parse, written):
    with pytest.raises(ValueError, match="must be"):
        parse(written)
