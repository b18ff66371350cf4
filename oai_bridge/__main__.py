from oai_bridge.cli.main import main

main()
