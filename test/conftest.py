"""The order of the tests."""

# A long test that begins last, or one that must run alone, would leave the other worker idle.
FIRST = ("test_demo.py", "test_first_motion.py", "test_socketcan.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in FIRST)
