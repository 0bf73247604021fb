# These use the tools of the active environment, so they are the versions that `.ci/run` installs.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ruff check --fix, language: system, types: [python]}
      - {id: format, name: ruff format, entry: ruff format, language: system, types: [python]}
      - {id: mypy, name: mypy, entry: mypy xsphere, language: system, types: [python], pass_filenames: false}
      - {id: layers, name: import-linter, entry: lint-imports, language: system, types: [python], pass_filenames: false}
