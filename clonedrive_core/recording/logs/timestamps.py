"""A frame's time lives in its file name: center_2018_07_16_17_11_43_382.jpg."""

import re
from datetime import datetime

_STAMP = re.compile(r"(\d{4})_(\d\d)_(\d\d)_(\d\d)_(\d\d)_(\d\d)_(\d{3})")
# udacity-gym counts milliseconds since 1970: image_00000001700000000000.jpg.
_MILLISECONDS = re.compile(r"^image_0*(\d{13})\b")
_SECONDS_FROM_1970_TO_2000 = 946_684_800
_EPOCH = datetime(2000, 1, 1)


def time_in_name_s(name: str) -> float | None:
    match = _STAMP.search(name)
    if match is None:
        counted = _MILLISECONDS.search(name.lower())
        return int(counted[1]) / 1000 - _SECONDS_FROM_1970_TO_2000 if counted else None
    year, month, day, hour, minute, second, millisecond = map(int, match.groups())
    try:
        moment = datetime(year, month, day, hour, minute, second, millisecond * 1000)
    except ValueError:
        return None
    return (moment - _EPOCH).total_seconds()


def frame_name(camera: str, moment: datetime) -> str:
    return f"{camera}_{moment:%Y_%m_%d_%H_%M_%S}_{moment.microsecond // 1000:03}.jpg"
