"""What was done to the products of each era, typed from the note."""

from tests.support.forward import Era


def era(k, facility, processed, acquired, header=(), **treatment):
    return Era(k, {"facility": facility, "processed": processed, "acquired": acquired} | dict(header), **treatment)


def ers2(k, facility, processed, acquired, header=(), replica=100000, **treatment):
    header = {"mission": "ERS2", "replica": replica} | dict(header)
    usual = {
        "true_pattern": "G3c",
        "applied": ("G3c",),
        "adc": "F2",
        "replica_ratio": replica / 156000,
        "replica_dims_image": False,
    }
    return era(k, facility, processed, acquired, header, **usual | treatment)


SLC = {"is_slc": True, "applied": ()}
NOMINAL, PGS = {"nominal": True, "replica": 704}, {"processor": "PGS-ERS"}
ERAS = {
    "ERS-1 no pattern": era(
        678813, "D-PAF", "1992-03-01", "1992-01-01", {"replica": 150000}, applied=(), replica_ratio=150000 / 205229
    ),
    "ERS-1 initial pattern": era(370016, "I-PAF", "1995-01-01", "1994-01-01", applied=("G1",)),
    "ERS-1 ESRIN density": era(
        666110, "ESRIN", "1994-01-01", "1993-01-01", {"density": 200}, applied=("G1",), replica_ratio=200 / 267.2
    ),
    "ERS-1 UK no pattern": era(890107, "UK-PAF", "1992-03-01", "1992-01-01", applied=(), by_orbit=True),
    "ERS-1 UK Ec 3-day": era(1072611.2, "UK-PAF", "1993-01-01", "1992-01-01", applied=("H1", "G1"), by_orbit=True),
    "ERS-1 UK Ec 35-day": era(1072611.2, "UK-PAF", "1993-01-01", "1992-10-01", applied=("H2", "G1"), by_orbit=True),
    "ERS-1 UK improved": era(1072611.2, "UK-PAF", "1996-01-01", "1995-01-01", applied=("G2a",)),
    "ERS-1 early VMP": era(666110, "D-PAF", "1996-01-01", "1995-01-01", {"version": "6.3"}, applied=("G2b",)),
    "ERS-1 from 1998": era(822245, "I-PAF", "1999-01-01", "1998-06-01"),
    "ERS-1 nominal": era(666110, "D-PAF", "1998-01-01", "1997-01-01", NOMINAL, nominal=291.5),
    "ERS-1 PGS": era(666110, "UK-PAF", "2016-01-01", "1992-10-01", PGS | {"k": 666110}, boresight=20.348),
    "ERS-1 SLC UK B2": era(56662.5, "UK-PAF", "1993-01-01", "1992-10-01", by_orbit=True, **SLC),
    "ERS-1 SLC": era(
        65026, "D-PAF", "1998-01-01", "1997-01-01", {"replica": 230000}, replica_ratio=230000 / 205229, **SLC
    ),
    "ERS-1 SLC nominal": era(78000, "UK-PAF", "1999-01-01", "1998-06-01", NOMINAL, nominal=12.07**2, **SLC),
    "ERS-2 UK": ers2(1000000, "UK-PAF", "1996-04-25", "1996-04-01", applied=("G3a",)),
    "ERS-2 early VMP": ers2(944000, "D-PAF", "1997-01-01", "1996-04-01", {"version": "6.3"}, applied=("G3b",)),
    "ERS-2 nominal": ers2(944000, "I-PAF", "2000-01-01", "1999-02-01", NOMINAL, 704 * 139.446, nominal=139.446),
    "ERS-2 2004 window": ers2(2371374, "ESRIN", "2005-01-01", "2004-10-01", replica=38000, window_db=4),
    "ERS-2 SLC UK": ers2(445656.2, "UK-PAF", "1996-04-25", "1996-04-01", **SLC),
    "ERS-2 SLC nominal": ers2(
        93325.3, "D-PAF", "2000-01-01", "1999-02-01", NOMINAL, 704 * 139.446, nominal=139.446 / 2, **SLC
    ),
    "ERS-2 SLC PGS": ers2(93325.3, "ESRIN", "2016-01-01", "2006-01-01", PGS | {"k": 93325.3}, **SLC),
}
