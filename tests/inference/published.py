"""Flag readouts from IBM's and IQM's processors, with the probability that each run was to find.

The counts were published by the authors of five GitHub repositories:
lyullee/psa-qae-resource-audit (marrakesh), afalco/grover-rudolph-qae-benchmark (aachen, kingston,
fez), gborras10/Quantum-CVA (basquecountry, pittsburgh), lxtececo/blackbox-rocks-q-paper-repro
(marrakesh_twirled_deep) and Zawaer/tulva (garnet). One depth's rows are added up.
"""

import math
from typing import NamedTuple

import cirq_noisy_ae as nae


class Table(NamedTuple):
    probability: float
    depths: tuple
    shots: int | tuple
    good: tuple
    twirled: bool = False
    good_fraction: float = 0.5

    @property
    def theta(self):
        return math.asin(math.sqrt(self.probability))

    def fit(self, **options):
        table = {"depth": self.depths, "shots": self.shots, "good": self.good}
        return nae.fit(table, twirled=self.twirled, good_fraction=self.good_fraction, **options)


TABLES = {
    "marrakesh_a": Table(
        0.625, (0, 1, 2), 4096, (2559, 1663, 3498)
    ),
    "marrakesh_b": Table(
        0.625, (0, 1, 2), 4096, (2524, 810, 3715)
    ),
    "aachen_twirled": Table(
        0.03397369, (0, 1, 2), 2048, (151, 612, 1163), twirled=True
    ),
    "kingston_twirled": Table(
        0.395, (0, 1), 2048, (802, 1568), twirled=True
    ),
    "fez_half": Table(
        0.5, (0, 1), 2048, (974, 1115)
    ),
    "fez_short": Table(
        0.25, (0, 2), 2048, (504, 609)
    ),
    "basquecountry_deep": Table(
        0.0723275, (0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 18, 21, 25, 28, 35), 2048,
        (185, 1017, 1772, 1646, 806, 400, 793, 1311, 1438, 1225,
         709, 675, 1057, 1243, 1023, 1109, 882, 1142, 955, 1007)
    ),
    "basquecountry_dead": Table(
        0.3602256, (0, 1, 2, 3, 4, 6, 8), 1536,
        (696, 757, 733, 742, 728, 722, 784)
    ),
    "pittsburgh_pattern": Table(
        0.05427214, (0, 1, 2, 3, 4), 8192, (994, 1467, 1111, 1020, 795), good_fraction=0.125
    ),
    "marrakesh_twirled_deep": Table(
        0.14125992, (0, 1, 2, 3, 4, 5, 6, 7, 8),
        (71420, 22420, 22420, 16980, 13920, 11960, 10600, 2000, 2000),
        (12919, 16771, 16854, 5399, 4168, 7385, 7186, 821, 708), twirled=True
    ),
    "garnet_rare": Table(
        0.00124970, (0, 1, 2), 6000, (11, 190, 356), good_fraction=0.25
    ),
    "garnet_short": Table(
        0.05939050, (0, 1, 2), 6000, (359, 1928, 3222), good_fraction=0.25
    ),
}  # fmt: skip
