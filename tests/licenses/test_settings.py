from datetime import datetime

import pytest

from corebridge.licenses import LicenseSettings

SCHEDULE = [
    {"days": "mon-fri", "from": "08:00", "to": "18:00", "count": 1},
    {"days": ["Friday"], "from": "22:00", "to": "06:00", "count": 9},
    {"days": "sun-mon", "count": 6},
]


@pytest.mark.parametrize(
    ("moment", "count"),
    [
        ("2024-01-01 07:59", 6),  # a Monday
        ("2024-01-01 08:00", 1),
        ("2024-01-02 18:00", 4),
        ("2024-01-05 05:00", 4),
        ("2024-01-05 23:00", 9),
        ("2024-01-06 05:59", 9),
        ("2024-01-06 12:00", 4),
        ("2024-01-07 00:00", 6),
    ],
)
def test_counts_by_time_of_day_and_weekday(moment, count):
    settings = LicenseSettings.model_validate({"count": 4, "schedule": SCHEDULE})
    assert settings.count_at(datetime.fromisoformat(moment)) == count
    assert settings.most == 9


def test_without_a_probe_the_reserve_comes_off_the_count():
    assert LicenseSettings(count=4, reserve=1).most == 3
    assert LicenseSettings(count=4, reserve=1, probe="flexlm", server="1@h").most == 4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"schedule": [{"days": "weekdays", "count": 1}]}, "is not a day"),
        ({"schedule": [{"from": "8am", "count": 1}]}, "is not a time of day"),
        ({"probe": "flexlm"}, "needs the `server`"),
        ({"server": "1@h"}, "needs a `probe`"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(ValueError, match=message):
        LicenseSettings.model_validate({"count": 1, **table})
