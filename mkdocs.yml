site_name: platoonlab
site_dir: build/site
# Links then name files, so the pages also open from a folder.
use_directory_urls: false
strict: true

theme:
  name: readthedocs
  # It would be fetched from the network.
  highlightjs: false
  navigation_depth: 2

extra_css: [manual.css]

markdown_extensions:
  - toc:
      permalink: true

# A warning fails a strict build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorial:
      - guide.md
  - How to:
      - install.md
      - scenarios.md
      - counts.md
      - network.md
      - validation.md
      - calibration.md
      - cavs.md
      - laws.md
      - capacity.md
      - incidents.md
      - chains.md
      - controllers.md
      - roadside.md
      - learning.md
      - studies.md
      - publishing.md
      - replay.md
      - safety.md
      - stress.md
      - radio.md
      - benchmark.md
  - Reference:
      - keys.md
      - commands.md
      - api.md
      - measures.md
      - output-format.md
      - glossary.md
  - Background:
      - results.md
      - i210.md
      - limits.md
      - statistics.md
      - drivers.md
      - engines.md
      - model.md
      - paper.md
      - performance.md
      - architecture.md
