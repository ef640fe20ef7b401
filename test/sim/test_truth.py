import csv

from support.machines import single
from support.rig import Rig

from servobus.sim.truth import TruthLog


def test_a_name_stays_one_cell_and_is_never_a_formula(tmp_path):
    names = ["elbow", 'a,"b"', "=1+1", "+x", "-x", "@SUM(A1)", " =1"]
    truth = Rig(single("hiwin")).truth("j")
    log = TruthLog(tmp_path / "bus.csv", dict.fromkeys(names, truth), 0.004)
    log.sample(0.0, 0.01, master_heard=True)
    log.close()
    with (tmp_path / "bus.csv").open() as file:
        written = [row["joint"] for row in csv.DictReader(file)]
    assert written == ["elbow", 'a,"b"', "'=1+1", "'+x", "'-x", "'@SUM(A1)", "' =1"]
