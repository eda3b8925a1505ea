from sensched.commands.cli import main

main()
