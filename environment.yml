# Everything that the package needs, from conda-forge, with the official build of Ipopt and cyipopt.
# Add the package itself with `pip install --no-deps .`, so that pip does not put another cyipopt over this one.
name: pyomo-truss
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - cyipopt
  - pyomo>=6.9.5,<7
  - packaging
  - numpy>=2.0
  - scipy>=1.16
  - highspy>=1.11
  - numba>=0.61
  - platformdirs>=4.0
  - filelock>=3.13
  - loky>=3.5
  - psutil>=5.9.4
  - pydantic>=2.10
  - typing-extensions>=4.12.2
  - rich>=13
  - matplotlib-base>=3.9
  - jinja2>=3.1
  - threadpoolctl>=3.5
  - openpyxl>=3.1
  - charset-normalizer>=3.4
  - pint>=0.24.4
