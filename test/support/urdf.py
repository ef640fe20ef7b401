import subprocess
import tempfile


def check_urdf(text):
    """What `check_urdf`, the parser of rviz2, prints for a URDF that it accepts."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".urdf") as file:
        file.write(text)
        file.flush()
        result = subprocess.run(["check_urdf", file.name], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Error" not in result.stderr
    return result.stdout
