# No Python version: naming one makes pyenv download it.
dependencies:
  - -r requirements.txt
  - -c constraints.txt
