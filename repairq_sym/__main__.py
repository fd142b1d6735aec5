from repairq_sym.cli import main

main()
