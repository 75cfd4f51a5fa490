"""La2004's three signals over 40 Myr, as granules and as Poisson series."""

import sys

from examples import la2004_signals

from .measure import DOCS, publish, table


def main():
    if not la2004_signals.DATA.exists():
        raise SystemExit(f"{la2004_signals.DATA} is absent")
    rows = la2004_signals.main(DOCS / "figures" / "la2004.png" if "--write" in sys.argv else None)
    publish("la2004", table(["Signal", "Method", "Stored as", "Bytes", "Worst error"], rows))


if __name__ == "__main__":
    main()
