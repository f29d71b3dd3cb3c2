from singlq.cli.main import main

main()
