import tempfile

from servobus.private_folder import private_folder


def test_an_empty_variable_counts_as_unset(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("SERVOBUS_RUNTIME_DIR", "")
    assert private_folder().parent == tmp_path
