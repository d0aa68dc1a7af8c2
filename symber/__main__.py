from symber.cli.main import main

main()
