from pipeline.cli.main import program

raise SystemExit(program())
