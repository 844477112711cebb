from deun_cli.commands.main import main

main(prog_name="deun")
