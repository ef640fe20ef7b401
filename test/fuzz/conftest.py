import pytest


@pytest.fixture(autouse=True)
def no_task_crashed(caplog):
    """The scheduler turns a crash into one of our own errors, which would pass for a refusal."""
    yield
    assert [record.exc_text for record in caplog.get_records("call") if record.exc_info] == []
