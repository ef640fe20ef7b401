"""The `servobus` command."""
