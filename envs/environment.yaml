# conda env create -f envs/environment.yaml, then: pip install --no-deps -e .
name: stochfem
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11,<3.14
  - pip
  - clarabel>=0.10
  - jinja2>=3.1
  - matplotlib>=3.9
  - meshio>=5.3.5
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - pydantic>=2.11.4
  - pyyaml>=6.0
  - rich>=13.7
  - scikit-fem>=11
  - scipy>=1.15
  - snakemake>=9.20,<10
