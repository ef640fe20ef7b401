from servobus.cli.main import main

main()
