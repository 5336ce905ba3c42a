name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: Ruby ${{ matrix.ruby }}, Rails ${{ matrix.rails }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        ruby: ["3.2", "3.3", "3.4", "4.0"]
        rails: ["7.1", "7.2", "8.0", "8.1"]
    env:
      RAILS_VERSION: ${{ matrix.rails }}
    steps:
      - uses: actions/checkout@v4
      - uses: oxidize-rb/actions/setup-ruby-and-rust@v1
        with:
          ruby-version: ${{ matrix.ruby }}
          bundler-cache: true
          cargo-cache: true
      - run: sudo apt-get update && sudo apt-get install -y redis-server memcached prometheus
      - run: bin/test
      - id: rails
        run: echo "version=$(bundle exec ruby -ractive_support/version -e 'print ActiveSupport.version')" >> "$GITHUB_OUTPUT"
      - uses: actions/checkout@v4
        with:
          repository: rails/rails
          ref: v${{ steps.rails.outputs.version }}
          path: tmp/rails
      - run: RAILS_SRC=$PWD/tmp/rails bundle exec rake rails_behaviors

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: oxidize-rb/actions/setup-ruby-and-rust@v1
        with:
          ruby-version: "3.3"
          bundler-cache: true
          cargo-cache: true
      - run: sudo apt-get update && sudo apt-get install -y redis-server
      - run: bundle exec rake check
