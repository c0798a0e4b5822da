name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        script: [lint, test]
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: debian:12
      # The tests load BPF programs and make namespaces.
      options: --privileged --volume /lib/modules:/lib/modules:ro
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends git ca-certificates
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: scripts/${{ matrix.script }}
      - if: matrix.script == 'test'
        uses: actions/upload-artifact@v4
        with:
          name: package
          path: build/savi_*.deb
