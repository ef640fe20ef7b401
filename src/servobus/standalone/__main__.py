"""`python -m servobus.standalone COMMAND...` runs a command where our interfaces are importable."""

import os
import signal
import sys

from servobus.errors import ServobusError
from servobus.standalone.runtime import ros_environment, why_no_ros


def main(command: list[str]) -> int:
    if not command:
        print("Give a command to run, as in: ./run exec python script.py", file=sys.stderr)
        return 2
    try:
        if reason := why_no_ros():
            print(f"{reason}\nGoing on without ROS.", file=sys.stderr)
        environment = dict(os.environ) if reason else ros_environment()
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and that is inherited.
        os.execvpe(command[0], command, environment)
    except ServobusError as error:
        print(error, file=sys.stderr)
        return 1
    except OSError as error:
        print(f"Cannot run {command[0]}: {error.strerror}.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


sys.exit(main(sys.argv[1:]))
