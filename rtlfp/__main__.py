from rtlfp.cli.main import main

main()
