from stoptables.cli.main import main

main()
