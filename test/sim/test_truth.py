import csv
from types import SimpleNamespace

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


def test_the_last_rows_show_the_last_sample_however_soon_it_came(tmp_path):
    truth = SimpleNamespace(position=0.0, velocity=0.0, powered=True)
    log = TruthLog(tmp_path / "bus.csv", {"j": truth}, 0.008)
    log.sample(1.0, 0.01, master_heard=True)
    truth.powered = False
    log.sample(1.001, 0.001, master_heard=True)
    log.close()
    with (tmp_path / "bus.csv").open() as file:
        rows = [(row["time"], row["powered"]) for row in csv.DictReader(file)]
    assert rows == [("1.000000", "1"), ("1.001000", "0")]
