"""A compiled file against JPL's `testpo` check values."""

import compact_ephem as ce

NAIF_IDS = {3: 399, 10: 301, 11: 10, 12: 0, 13: 3}
FIRST_ANGLE = 14


def shares_of_bounds(file, testpo):
    """For each value of a body that the file covers, its error over the file's bound."""
    shares = []
    with ce.open(file) as ephemeris:
        au = ephemeris.provenance[0].sources[0].constants["AU"]
        for line in testpo.read_text().partition("EOT")[2].strip().splitlines():
            jd, target, center, coordinate, value = map(float, line.split()[2:])
            if target >= FIRST_ANGLE:
                continue
            body = ephemeris.body(*(NAIF_IDS.get(int(code), int(code)) for code in (target, center)))
            if body.span[0] <= jd <= body.span[1]:
                order = int(coordinate > 3)
                unit = au / 86400**order
                error = abs(body.state(jd)[int(coordinate) - 1] - value * unit)
                shares.append(error / body.error_bound[order])
    return shares
