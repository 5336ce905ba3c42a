name: Precompiled gems

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    name: ${{ matrix.platform }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        platform: [x86_64-linux, x86_64-linux-musl, aarch64-linux, aarch64-linux-musl, x86_64-darwin, arm64-darwin]
    steps:
      - uses: actions/checkout@v4
      - uses: ruby/setup-ruby@v1
        with:
          ruby-version: "3.3"
          bundler-cache: true
      - uses: oxidize-rb/actions/cross-gem@v1
        id: gem
        with:
          platform: ${{ matrix.platform }}
          ruby-versions: "3.2,3.3,3.4,4.0"
      - name: Install and use it
        if: matrix.platform == 'x86_64-linux'
        env:
          GEM: ${{ steps.gem.outputs.gem-path }}
        run: |
          gem install --local "$GEM"
          ruby -rfast_cache -e 'exit FastCache::Cache.new(1, 1).fetch(:key) { true }'
      - uses: actions/upload-artifact@v4
        with:
          name: gem-${{ matrix.platform }}
          path: ${{ steps.gem.outputs.gem-path }}
          if-no-files-found: error
