from pass_cli.app import main

main()
