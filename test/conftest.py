"""The order of the tests."""

LONGEST = ("test_socketcan.py", "test_first_motion.py")


def pytest_collection_modifyitems(items):
    """A test of a minute or two that begins last would leave the other worker idle."""
    items.sort(key=lambda item: item.path.name not in LONGEST)
