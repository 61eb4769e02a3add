rule fields:
    """Discretise a problem's random fields, and sketch its model."""
    output:
        RESULTS / "{problem}/fields.npz",
    log:
        RESULTS / "{problem}/fields.log",
    conda:
        ENVIRONMENT
    threads: need("fields", "threads")
    resources:
        mem_mb=need("fields", "mem_mb"),
        runtime=need("fields", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("prepare", "{params.folder:q}")
