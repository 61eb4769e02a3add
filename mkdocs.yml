site_name: stochfem
strict: true
# The pages then work from a disk, with no server.
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials: [first-study.md, papers.md, tutorial.md, input-data.md, site-data.md, monitoring.md, three-dimensions.md, own-model.md, own-mesh.md, gallery.md]
  - Recipes: [recipes.md, cautions.md, assumptions.md, error-budget.md, rare-events.md, updating.md, gradients.md, collapse.md, cluster.md]
  - Reference: [study-file.md, models.md, mesh-files.md, data-files.md, site-files.md, commands.md, python.md, results.md, glossary.md]
  - Methods: [methods.md, replication.md, performance.md, architecture.md]
