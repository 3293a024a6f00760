"""Short recordings whose rows are known."""

from datetime import datetime, timedelta

from clonedrive_core.recording.writer import RecordingWriter
from tests.support.models import grey_jpeg

START = datetime(2024, 5, 1, 12)


def write_recording(folder, times_s=(0, 0.1, 0.2, 0.3), speed_mph=10):
    writer = RecordingWriter(folder)
    for index, time_s in enumerate(times_s):
        moment = START + timedelta(seconds=time_s)
        writer.append(moment, [grey_jpeg()], index / 10, -0.5, speed_mph)
    return folder
