# `make docs` builds the manual into out/manual/. It is read from there with no server and no network.
site_name: heatpilot
site_dir: out/manual
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.footer, search.highlight]
extra_css: [manual.css]
extra:
  generator: false
  polyfills: [search/worker.js]
hooks: [docs/hooks/equations.py, docs/hooks/offline_search.py]

markdown_extensions:
  - mdx_truly_sane_lists  # lists are indented as on GitHub
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/planner.md
      - tutorials/commissioning.md
      - tutorials/trader.md
  - How-to guides:
      - For planners:
          - how-to/describe-a-plant.md
          - how-to/set-tariffs-and-fuels.md
          - how-to/import-data.md
          - how-to/fetch-prices-and-weather.md
          - how-to/plan-next-week.md
          - how-to/backtest.md
          - how-to/compare-with-the-log.md
          - how-to/value-an-investment.md
          - how-to/size-assets.md
          - how-to/sweep-variants.md
          - how-to/study-a-city.md
          - how-to/rerun-a-study.md
      - For commissioning engineers:
          - how-to/commission-a-plant.md
          - how-to/connect-modbus.md
          - how-to/connect-other-protocols.md
          - how-to/connect-over-mqtt.md
          - how-to/test-with-scenarios.md
          - how-to/calibrate.md
          - how-to/lower-the-supply-temperature.md
      - For administrators:
          - how-to/install.md
          - how-to/give-access.md
          - how-to/monitor.md
          - how-to/back-up-and-upgrade.md
          - how-to/run-a-standby.md
      - For operators:
          - how-to/operate.md
          - how-to/handle-alarms.md
          - how-to/explain-a-setpoint.md
          - runbook.md
      - For traders:
          - how-to/bid-day-ahead.md
          - how-to/offer-reserves.md
          - how-to/exchange-market-documents.md
          - how-to/settle-a-month.md
      - For fleet operators:
          - how-to/connect-a-fleet.md
          - how-to/steer-meter-relays.md
          - how-to/split-a-fleet.md
          - how-to/write-household-statements.md
      - For developers:
          - how-to/use-python.md
          - how-to/add-an-asset-kind.md
  - Concepts:
      - concepts/planning.md
      - Assets:
          - concepts/assets/producers.md
          - concepts/assets/stores.md
          - concepts/assets/network.md
          - concepts/assets/flexible-loads.md
          - concepts/assets/electricity.md
          - concepts/assets/water-heaters.md
      - concepts/forecasts.md
      - concepts/supply-temperature.md
      - concepts/dispatch.md
      - concepts/safety.md
      - concepts/savings.md
      - concepts/simulation.md
      - concepts/markets.md
      - concepts/reserves.md
      - Studies:
          - concepts/studies/power-to-heat.md
          - concepts/studies/water-heaters.md
          - concepts/studies/network-flexibility.md
          - concepts/studies/storage-sizing.md
          - concepts/studies/city.md
      - concepts/architecture.md
      - concepts/glossary.md
  - Reference:
      - reference/site-file.md
      - reference/commands.md
      - reference/data-files.md
      - reference/outputs.md
      - reference/scenario-file.md
      - reference/city-file.md
      - reference/mqtt.md
      - reference/http.md
      - reference/metrics.md
      - reference/alarms.md
      - reference/python.md
  - Results: results.md
