"""Writes the table of declinations from the World Magnetic Model. It needs `pip install pygeomag`."""

from pathlib import Path

from pygeomag import GeoMag

TABLE = Path(__file__).parents[1] / "fpf_attitude" / "models" / "imu" / "north" / "declination.txt"
MODEL = "WMM_2025"
YEAR = 2027.5  # the middle of the model's five years
STEP = 5  # degrees
HEADER = f"""\
# Magnetic declination at sea level in {YEAR}, in tenths of a degree to the east. Rows run from 90 degrees
# south to 90 north, and columns from 180 west to 180 east. Written by tools/declination_table.py from
# {MODEL}, the World Magnetic Model of NOAA's NCEI and the British Geological Survey (public domain).
"""


def table() -> str:
    model, lines = GeoMag(coefficients_file=f"wmm/{MODEL}.COF"), []
    for latitude in range(-90, 91, STEP):
        row = (model.calculate(latitude, longitude, 0.0, YEAR).d for longitude in range(-180, 181, STEP))
        lines.append(" ".join(str(round(10 * degrees)) for degrees in row) + "\n")
    return HEADER + "".join(lines)


if __name__ == "__main__":
    TABLE.write_text(table(), encoding="ascii")
