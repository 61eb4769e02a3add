usage:
  mandatory-flags:
    desc: >-
      Install the package into the environment that runs Snakemake, with `pip install .` in a clone. The rules run that
      Python.
    flags: ""
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
